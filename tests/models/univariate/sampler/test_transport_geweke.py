"""Geweke's test for the samplers that work in whitened coordinates."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from svjax import Model, samplers
from svjax.kernels import banded
from svjax.transport import proposal as proposals
from svjax.volatility.coordinates import to_coordinates
from tests.geweke import LENGTH, OBSERVED, Joint, failures

pytestmark = pytest.mark.usefixtures("x64")


def scores(name, joint):
    template = np.where(OBSERVED, np.sin(np.arange(LENGTH)), np.nan)
    sampler = getattr(samplers, name)(joint.model, joint.priors, y=template, x=joint.x, volatility_x=joint.w, warmup=0)
    params, h, _ = joint.prior(np.random.default_rng(0))
    target, space = sampler._target, sampler._target.space

    def coordinates(params):
        return to_coordinates(space, space.free, space.values(params), target.level)

    # Any fixed fit is valid. One to the prior has its moves taken for every data set.
    points = jax.jit(jax.vmap(coordinates))(params)
    fit = proposals.Proposal(np.mean(points, axis=0), np.linalg.cholesky(np.cov(points.T)))

    def step(key, state, y):
        density = replace(target, data=target.data._replace(y=y), mode=fit, errors=None, tangents=None)
        now, position = replace(sampler, _target=density), coordinates(state[0])
        z = banded.whiten(density.whitening(position).law, state[1] - density.moments.mean[0])
        standard = (position - fit.mean) @ np.linalg.inv(fit.root).T
        start = jax.tree.map(jax.numpy.asarray, now.init())
        if name == "transport":
            start = start._replace(point=now._locate(fit, standard, z))
        else:
            position = jax.numpy.append(standard, z)
            start = start._replace(
                hamiltonian=type(start.hamiltonian)(position, *jax.value_and_grad(density)(position))
            )
        moved = now.step(key, start)[0]
        return moved.params, moved.h

    return joint.scores(step, (params, h), lambda state: (*state, None), steps=60 if name == "transport" else 4)


CASES = {
    "t, leverage and regression": Joint(Model(errors="t", leverage=True, constant=True)),
    "all options": Joint(
        Model(errors="t", leverage=True, constant=True, skew=True, in_mean="volatility"), volatility_x=True
    ),
    "skew and the variance in the mean": Joint(Model(skew=True, in_mean="variance")),
    "basic": Joint(Model()),
    "random walk with t": Joint(Model(errors="t", dynamics="random-walk")),
    "intercept, h0 and leverage": Joint(Model(start="estimated", leverage=True), intercept=True),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[] if case == "basic" else pytest.mark.exhaustive) for case in CASES]
)
def test_transport_leaves_the_joint_law_unchanged(case):
    assert not failures(scores("transport", CASES[case]))


@pytest.mark.exhaustive
def test_nuts_leaves_the_joint_law_unchanged():
    assert not failures(scores("nuts", CASES["intercept, h0 and leverage"]))


@pytest.mark.exhaustive
def test_a_wrong_hastings_ratio_is_caught(monkeypatch):
    right = proposals.propose
    monkeypatch.setattr(
        proposals, "propose", lambda *arguments: (lambda moved, ratio: (moved, 0.8 * ratio))(*right(*arguments))
    )
    assert failures(scores("transport", CASES["basic"]))
