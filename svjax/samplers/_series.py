"""The samplers of one series, as the runtime sees them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from svjax.model import Params
from svjax.runtime.programs import program
from svjax.runtime.protocol import Arrays, Record, Summary
from svjax.runtime.seeds import sweep_key


class SeriesState(Protocol):
    """What the states of all these samplers have."""

    @property
    def params(self) -> Params: ...

    @property
    def h(self) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesSampler:
    """Makes a `runtime.protocol.Sampler` of an init/step pair."""

    pair: Any

    def step(self, key: Array, state: SeriesState) -> tuple[SeriesState, NamedTuple]:
        return self.pair.step(key, state)

    def record(self, state: SeriesState) -> Record:
        params = {name: value for name, value in state.params._asdict().items() if value is not None}
        return Record(params, {"h": state.h})

    def summarise(self, paths: Arrays) -> Summary:
        h = paths["h"]
        # Relative to the first path, the volatilities are within single precision's range.
        relative = 0.5 * (h - h[0])
        volatility = np.exp(h[0].astype(float) / 2) * np.exp(relative, out=relative).sum(axis=0)
        return Summary({"last_h": h[:, -1].astype(float)}, {"volatility": volatility})


@program(effort="quick")
def scattered_state(sampler: SeriesSampler, words: Array) -> SeriesState:
    """A chain's start, by the pair's own `init`."""
    return sampler.pair.init(key=sweep_key(~words, 0))
