"""The adapter between a VAR's samplers and the chain runner in `svjax.runtime`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.var.equations import spread_out
from svjax.models.var.sampler.migration import Format1Tuning
from svjax.models.var.sampler.sampler import ingredients_of
from svjax.models.var.sampler.state import VARState, at_draw
from svjax.runtime.programs import program
from svjax.runtime.protocol import Arrays, PathSummary, Record


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VARAdapter:
    """A `runtime.protocol.Sampler` for a VAR.

    Attributes:
        pair: The VAR's sampler, which is a pair of functions `init` and `step`.
        length: The number of dates, without those that pad the table so that similar ones share a compiled program.
    """

    pair: Any
    length: Any

    def step(self, key: Array, state: Any) -> tuple[Any, NamedTuple]:
        return self.pair.step(key, state)

    def record(self, state: Any) -> Record:
        params = state.params
        paths = {"h": state.h}
        if params.outlier_rate is not None:
            paths["outlier"] = state.outliers
        # y begins with the rows that serve only as lags, so this slice holds its last real rows.
        recent = jnp.flip(lax.dynamic_slice_in_dim(state.y, self.length, len(params.lags)), axis=0)
        draws = spread_out(params) | state.tightness | {"last_h": state.h[:, self.length - 1], "recent": recent}
        return Record(draws, paths)

    def summarise(self, paths: Arrays) -> PathSummary:
        sums = {"outlier": (paths["outlier"] > 1).sum(axis=0, dtype=float)} if "outlier" in paths else {}
        return PathSummary({"mean_h": paths["h"].mean(axis=-1).astype(float)}, sums)

    def read_older_state(self, version: int, template: Any, read: Callable[[Any], Any]) -> Any:
        if version > 1 or not isinstance(template, VARState):  # The NumPyro reference has a state of its own.
            return read(template)
        old = read(template._replace(tuning=Format1Tuning.shaped_like(template.tuning, template.params.volatility)))  # type: ignore[arg-type]
        return old._replace(tuning=old.tuning.migrated())


@program(effort="quick")
def continued_state(sampler: VARAdapter, state: VARState, draw: Arrays) -> VARState:
    """Move a starting `state` of the default sampler to the parameters and paths of an earlier draw."""
    return at_draw(*ingredients_of(sampler.pair), state, draw)
