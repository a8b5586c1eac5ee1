"""The runtime on a sampler that has nothing to do with volatility, and whose arrays have other shapes."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from svjax.runtime.chains import Chains, Plan
from svjax.runtime.checkpoints import Checkpoint
from svjax.runtime.chunks import run_in_turn
from svjax.runtime.protocol import PathSummary, Record

MATRIX, PANEL = np.arange(6, dtype=np.float32).reshape(2, 3), np.arange(24, dtype=np.float32).reshape(3, 8)
PLAN = Plan(draws=600, warmup=4, chains=2, thin=2, seed=0, keep_paths=False, length=5, width=4)
SWEEPS = 4 + 2 * np.arange(1, 601)


class Stats(NamedTuple):
    sweep: jax.Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counter:
    """Its state is the number of sweeps so far."""

    stride: float

    def step(self, key, state):
        return state + self.stride, Stats(state + self.stride)

    def record(self, state):
        return Record({"z": state + MATRIX, "a": state}, {"panel": state + PANEL, "line": jnp.full(8, -state)})

    def summarise(self, paths):
        return PathSummary({"last": paths["panel"][..., -1]}, {"total": paths["panel"].sum(axis=0, dtype=float)})


def new_chains():
    return Chains(Counter(1.0), lambda words: np.float32(0), PLAN)


def assert_finishes_rightly(chains):
    while chains.progress.sweeps < PLAN.sweeps:
        chains.absorb(run_in_turn(chains.tasks()))
    draws, stats, figures = chains.draws()
    assert list(draws) == ["z", "a"]
    np.testing.assert_array_equal(draws["z"][1], SWEEPS[:, None, None] + MATRIX)
    np.testing.assert_array_equal(stats["sweep"][0], SWEEPS - 0.5)
    np.testing.assert_array_equal(figures["last"][0], SWEEPS[:, None] + PANEL[:, 4])
    np.testing.assert_array_equal(chains.paths["panel"][1], SWEEPS[:: PLAN.path_stride, None, None] + PANEL[:, :5])
    np.testing.assert_array_equal(chains.paths["line"][0, :, 0], -SWEEPS[:: PLAN.path_stride])
    np.testing.assert_allclose(chains.means()["total"], SWEEPS.mean() + PANEL[:, :5])


def test_named_arrays_of_any_shape_are_recorded():
    assert_finishes_rightly(new_chains())


def test_named_arrays_of_any_shape_pass_through_a_checkpoint(tmp_path):
    chains, resumed, checkpoint = new_chains(), new_chains(), Checkpoint(tmp_path / "run.npz", {"data": "digest"})
    while not chains.drawn:
        chains.absorb(run_in_turn(chains.tasks()))
    checkpoint.save(chains, {}, (), if_due=False)
    checkpoint.resume(lambda saved: saved.restore(resumed))
    assert 0 < resumed.drawn == chains.drawn < PLAN.draws
    assert_finishes_rightly(resumed)
