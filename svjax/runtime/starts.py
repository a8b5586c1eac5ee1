"""The start of a chain whose sampler wraps a public `(init, step)` pair."""

from typing import Any

from jax import Array

from svjax.runtime.programs import program
from svjax.runtime.seeds import sweep_key


@program(effort="quick")
def scattered_state(sampler: Any, words: Array) -> Any:
    """Return a chain's start, from the `init` of the sampler's `pair` and the chain's two random words."""
    return sampler.pair.init(key=sweep_key(~words, 0))
