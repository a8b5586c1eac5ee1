import jax
import jax.numpy as jnp
import numpy as np
import pytest

from svjax import Model
from svjax.kernels.mixture import KSC, OMORI
from svjax.models.univariate.sampler.gibbs import collapsed, interweaving
from svjax.samplers import gibbs
from svjax.transport.proposal import Proposal
from svjax.volatility.coordinates import to_coordinates
from tests.geweke import CHAINS, LENGTH, OBSERVED, Joint, failures

pytestmark = [pytest.mark.exhaustive, pytest.mark.usefixtures("x64")]


def scores(joint, **options):
    template = np.where(OBSERVED, np.sin(np.arange(LENGTH)), np.nan)
    sampler = gibbs(joint.model, joint.priors, y=template, x=joint.x, volatility_x=joint.w, **options)
    params, h, root = joint.prior(np.random.default_rng(0))
    start = jax.jit(sampler.init)()
    tuning = start.tuning._replace(done=jnp.int32(1))
    if tuning.fit is not None:  # Freeze a fit that is close enough to the prior for its moves to be taken.
        space, level = sampler._space, tuning.fit.level
        names = interweaving.movers(space)
        points = jax.vmap(lambda p: to_coordinates(space, names, space.values(p), level))(params)
        tuning = tuning._replace(
            fit=tuning.fit._replace(proposal=Proposal(points.mean(0), np.linalg.cholesky(np.cov(points.T))))
        )
    tuning = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (CHAINS, *leaf.shape)), tuning)
    states = start._replace(params=params, h=h, root=root, tuning=tuning)
    return joint.scores(lambda key, state, y: sampler.step(key, state, y)[0], states, lambda state: state[:3])


CASES = {
    "default": (Joint(Model()), {"warmup": 1}),
    "blockwise with 7 components": (Joint(Model()), {"mixture": 7}),
    "textbook": (Joint(Model(), mixture=KSC), {"sweep": "textbook", "mixture": 7, "offset": 0.0}),
    "t, leverage and regression": (Joint(Model(errors="t", leverage=True, constant=True)), {"warmup": 1}),
    "volatility regressors": (Joint(Model(errors="t", leverage=True, constant=True), volatility_x=True), {"warmup": 1}),
    "random walk with t": (Joint(Model(errors="t", dynamics="random-walk")), {}),
    "intercept and h0": (Joint(Model(start="estimated"), intercept=True), {"warmup": 1}),
    "textbook intercept and h0": (
        Joint(Model(start="estimated"), intercept=True, mixture=OMORI),
        {"sweep": "textbook"},
    ),
    "textbook random walk": (Joint(Model(dynamics="random-walk"), mixture=OMORI), {"sweep": "textbook"}),
}


@pytest.mark.parametrize("case", CASES)
def test_sweep_leaves_the_joint_law_unchanged(case, monkeypatch):
    monkeypatch.setattr(collapsed, "_BLOCK", 5)  # Several blocks within the short series.
    joint, options = CASES[case]
    assert not failures(scores(joint, **options))


def test_a_wrong_constant_in_an_acceptance_ratio_is_caught(monkeypatch):
    right = collapsed.log_integral

    def wrong(*arguments):
        fit = right(*arguments)
        return fit._replace(value=2 * fit.value)  # The half in a normal density, forgotten.

    monkeypatch.setattr(collapsed, "log_integral", wrong)
    assert failures(scores(Joint(Model())))
