"""A VAR's samplers, as the runtime sees them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.var.equations import spread_out
from svjax.runtime.protocol import Arrays, Record, Summary


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VARAdapter:
    """Makes a `runtime.protocol.Sampler` of an init/step pair, whose table has `length` dates before any padding."""

    pair: Any
    length: Any

    def step(self, key: Array, state: Any) -> tuple[Any, NamedTuple]:
        return self.pair.step(key, state)

    def record(self, state: Any) -> Record:
        params, paths = state.params, {"h": state.h}
        if params.outlier_rate is not None:
            paths["outlier"] = state.outliers
        recent = jnp.flip(lax.dynamic_slice_in_dim(state.y, self.length, len(params.lags)), axis=0)
        return Record(
            spread_out(params) | state.tightness | {"last_h": state.h[:, self.length - 1], "recent": recent}, paths
        )

    def summarise(self, paths: Arrays) -> Summary:
        sums = {"outlier": (paths["outlier"] > 1).sum(axis=0, dtype=float)} if "outlier" in paths else {}
        return Summary({"mean_h": paths["h"].mean(axis=-1).astype(float)}, sums)
