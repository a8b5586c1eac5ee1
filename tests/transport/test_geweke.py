"""Geweke's joint-distribution test of the volatility block, whose residuals are new in every sweep; see geweke.py."""

import jax
import numpy as np
import pytest

from svjax import Model, samplers
from svjax.transport import fresh
from tests.geweke import CHAINS, LENGTH, Joint, failures

pytestmark = pytest.mark.usefixtures("x64")


def scores(joint, steps=30):
    block = samplers.volatility(joint.model, joint.priors, warmup=0)
    params, h, root = joint.prior(np.random.default_rng(0))
    # The tuning comes from a start of its own, as it must not depend on the chain's state.
    start = jax.jit(block.init)(np.sin(np.arange(LENGTH)))
    states = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (CHAINS, *leaf.shape)), start)
    states = states._replace(params=params, h=h, root=None if start.root is None else root)

    def step(key, state, y):
        return block.step(key, state, y)[0]

    return joint.scores(step, states, lambda state: (state.params, state.h, state.root), steps)


CASES = {
    "basic": Joint(Model()),
    "t and leverage": Joint(Model(errors="t", leverage=True)),
    "random walk with t": Joint(Model(errors="t", dynamics="random-walk")),
    "intercept, h0, skew and leverage": Joint(Model(start="estimated", skew=True, leverage=True), intercept=True),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[] if case == "basic" else pytest.mark.exhaustive) for case in CASES]
)
def test_the_block_leaves_the_joint_law_unchanged(case):
    assert not failures(scores(CASES[case]))


@pytest.mark.exhaustive
def test_a_missing_jacobian_of_the_whitening_is_caught(monkeypatch):
    monkeypatch.setattr(fresh, "sum_logs", lambda scale: 0 * scale[0])
    assert failures(scores(CASES["basic"]))
