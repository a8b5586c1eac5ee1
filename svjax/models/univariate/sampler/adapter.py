"""The adapter between the samplers of one series and the chain runner in `svjax.runtime`."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from svjax.runtime.protocol import Arrays, PathSummary, Record
from svjax.volatility import Params
from svjax.volatility.params import flat_fields


class SeriesState(Protocol):
    """What the state of every sampler of one series has."""

    @property
    def params(self) -> Params: ...

    @property
    def h(self) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesSampler:
    """A `runtime.protocol.Sampler` that wraps `pair`, a one-series sampler with `init` and `step`.

    It records the whole log variance g, which is h plus the effect of any regressors `w` [T, J].
    """

    pair: Any
    w: Any = None

    def step(self, key: Array, state: SeriesState) -> tuple[SeriesState, NamedTuple]:
        return self.pair.step(key, state)

    def record(self, state: SeriesState) -> Record:
        g = state.h if self.w is None else state.h + self.w @ state.params.volatility_coefficients
        return Record(flat_fields(state.params), {"h": g})

    def summarise(self, paths: Arrays) -> PathSummary:
        h = paths["h"]
        # Relative to the first path, the volatilities are within single precision's range.
        relative = 0.5 * (h - h[0])
        with np.errstate(over="ignore", invalid="ignore"):  # Under a user's density, h may have any size.
            volatility = np.exp(h[0].astype(float) / 2) * np.exp(relative, out=relative).sum(axis=0)
        return PathSummary({"last_h": h[:, -1].astype(float)}, {"volatility": volatility})
