"""Samplers with blackjax's shape: `init`, and `step(key, state) -> (state, info)`."""

from svjax.samplers._gibbs.sampler import Gibbs, GibbsInfo, GibbsState, gibbs

__all__ = ["Gibbs", "GibbsInfo", "GibbsState", "gibbs"]
