"""Judge whether a run's draws can be trusted."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning
from svjax.runtime import diagnostics
from svjax.volatility.params import ABSURD_SIGMA

_HIGHEST_R_HAT, _FEWEST_EFFECTIVE_PER_CHAIN = 1.01, 100
_WANTED_EFFECTIVE = 1000
_LOWEST_PATH_ACCEPTANCE = 0.05
# Among hundreds of quantities, a few pass the usual R-hat by chance.
_CHANCE_SHARE, _HIGHEST_CHANCE_R_HAT, _MOST_NAMED = 0.02, 1.03, 3


def _mixing_faults(name: str, ess: float, r_hat: float, chains: int) -> list[str]:
    if np.isnan(ess):
        return [f"{name} has too few distinct draws to judge"]
    faults = [f"{name} has R-hat {r_hat:.3f}"] * bool(r_hat > _HIGHEST_R_HAT)
    return faults + [f"{name} has {ess:.0f} effective draws"] * bool(ess < _FEWEST_EFFECTIVE_PER_CHAIN * chains)


def _unconverged(faults: list[str], remedy: str = "Raise draws and warmup.") -> list[Caveat]:
    return [Caveat(ConvergenceWarning, f"The chains have not converged: {'; '.join(faults)}. {remedy}")] * bool(faults)


def divergence_caveats(stats: dict[str, np.ndarray]) -> list[Caveat]:
    """A warning if any of a Hamiltonian sampler's trajectories diverged."""
    if not (divergent := np.count_nonzero(stats.get("diverging", 0))):
        return []
    message = (
        f"{divergent:,} of {stats['diverging'].size:,} draws followed a divergent trajectory, so part of the "
        "posterior may be missed. Compare with another method."
    )
    return [Caveat(ConvergenceWarning, message)]


class Mixing(NamedTuple):
    """How well the chains mix in each of many quantities."""

    names: list[str]
    ess: np.ndarray
    r_hat: np.ndarray
    chains: int

    @classmethod
    def of(cls, quantities: Iterable[tuple[Sequence[str], np.ndarray]]) -> "Mixing":
        """From groups of names and their draws [chains, draws, names]."""
        found = [(names, diagnostics.ess_bulk(d), diagnostics.r_hat(d), len(d)) for names, d in quantities]
        names, ess, r_hat, chains = zip(*found, strict=True)
        return cls([name for group in names for name in group], np.hstack(ess), np.hstack(r_hat), chains[0])

    def failing(self) -> np.ndarray:
        """The places of the quantities that can't be trusted, the worst first."""
        by_chance = np.mean(self.r_hat > _HIGHEST_R_HAT) <= _CHANCE_SHARE
        limit = _HIGHEST_CHANCE_R_HAT if by_chance else _HIGHEST_R_HAT
        places = np.flatnonzero(~((self.ess >= _FEWEST_EFFECTIVE_PER_CHAIN * self.chains) & (self.r_hat <= limit)))
        return places[np.argsort(np.nan_to_num(self.ess[places]), kind="stable")]

    def caveats(self, remedy: str) -> list[Caveat]:
        """A warning that names the worst of them."""
        worst, rest = np.split(self.failing(), [_MOST_NAMED])
        faults = [_mixing_faults(self.names[j], self.ess[j], self.r_hat[j], self.chains)[0] for j in worst]
        more = [f"and {len(rest):,} more of the {len(self.names):,} quantities judged fall short"] * bool(len(rest))
        return _unconverged(faults + more, remedy)


def wants_more(free: dict[str, np.ndarray]) -> bool:
    """Whether a run of no stated length should go on."""
    return any(
        diagnostics.ess_bulk(draws) < max(_WANTED_EFFECTIVE, _FEWEST_EFFECTIVE_PER_CHAIN * len(draws))
        or diagnostics.r_hat(draws) >= _HIGHEST_R_HAT
        for draws in diagnostics.components(free).values()
    )


def judge_draws(free: dict[str, np.ndarray], stats: dict[str, np.ndarray], is_variance: bool = True) -> list[Caveat]:
    """Caveats about the draws [chains, draws, ...] of the free parameters. Unless `is_variance`, h has any scale."""
    faults = [
        fault
        for name, draws in diagnostics.components(free).items()
        for fault in _mixing_faults(name, diagnostics.ess_bulk(draws), diagnostics.r_hat(draws), len(draws))
    ]
    if "path_acceptance" in stats and stats["path_acceptance"].mean(axis=1).min() < _LOWEST_PATH_ACCEPTANCE:
        faults.append("the volatility path hardly moves")
    caveats = _unconverged(faults) + divergence_caveats(stats)
    if "sigma" in free and free["sigma"].size >= _FEWEST_EFFECTIVE_PER_CHAIN:
        low, median = np.quantile(free["sigma"], [0.025, 0.5])
        if is_variance and median > ABSURD_SIGMA:
            message = f"sigma ran off to {median:.3g}. Look for zeros, repeated values or errors in the data."
            caveats.append(Caveat(ConvergenceWarning, message))
        elif low < 0.2 * median:  # A density that is flat at zero gives 0.05; one that avoids zero, over 0.4.
            message = (
                "The posterior of sigma reaches the boundary at 0: the data show little sign of changing "
                "volatility, and phi mostly reflects its prior."
            )
            caveats.append(Caveat(BoundaryWarning, message))
    return caveats
