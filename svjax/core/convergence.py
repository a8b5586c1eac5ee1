"""Judge whether a run's draws can be trusted, by R-hat and the effective sample size (Vehtari et al. 2021)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from svjax.errors import Caveat, ConvergenceWarning
from svjax.messages import Message, Part
from svjax.runtime import diagnostics
from svjax.runtime.protocol import Arrays

FEWEST_EFFECTIVE_PER_CHAIN = 100
HIGHEST_R_HAT = 1.01
# Among hundreds of quantities a few exceed the usual limit by chance. Those few are held to this limit.
HIGHEST_CHANCE_R_HAT = 1.03
_LOWEST_PATH_ACCEPTANCE = 0.05
_MOST_NAMED = 3


class Mixing(NamedTuple):
    """How well the chains mix in each of many quantities.

    Attributes:
        names: The name of each quantity.
        ess, r_hat: The bulk effective sample size and the R-hat of each quantity.
        chains: The number of chains.
        chance_share: The share of the quantities whose R-hat may be a little too high by chance.
    """

    names: list[str]
    ess: np.ndarray
    r_hat: np.ndarray
    chains: int
    chance_share: float = 0.0

    @classmethod
    def of(cls, quantities: Iterable[tuple[Sequence[str], np.ndarray]], chance_share: float = 0.0) -> "Mixing":
        """Measure the mixing of groups of quantities, each given as its names and its draws [chains, draws, names]."""
        names: list[str] = []
        ess, r_hat = [], []
        for group, draws in quantities:
            names += group
            ess.append(diagnostics.ess_bulk(draws))
            r_hat.append(diagnostics.r_hat(draws))
        return cls(names, np.hstack(ess), np.hstack(r_hat), len(draws), chance_share)

    @property
    def _fewest_effective(self) -> int:
        return FEWEST_EFFECTIVE_PER_CHAIN * self.chains

    def failing(self) -> np.ndarray:
        """Return the positions of the quantities that have not converged, with the fewest effective draws first."""
        by_chance = np.mean(self.r_hat > HIGHEST_R_HAT) <= self.chance_share
        limit = HIGHEST_CHANCE_R_HAT if by_chance else HIGHEST_R_HAT
        places = np.flatnonzero(~((self.ess >= self._fewest_effective) & (self.r_hat <= limit)))
        return places[np.argsort(np.nan_to_num(self.ess[places]), kind="stable")]

    def falls_short_of(self, effective: int) -> bool:
        """Return whether any quantity that can be judged has not converged, or has fewer than `effective` draws."""
        too_few = self.ess < max(effective, self._fewest_effective)
        return bool(np.any(too_few | (self.r_hat >= HIGHEST_R_HAT)))

    def _fault(self, place: int) -> str:
        """Return a clause that says why the quantity at this position has not converged."""
        name, ess, r_hat = self.names[place], self.ess[place], self.r_hat[place]
        if np.isnan(ess):
            return f"{name} has too few distinct draws to judge"
        figures = []
        if not r_hat <= HIGHEST_R_HAT:
            figures.append(f"R-hat {r_hat:.3f}")
        if ess < self._fewest_effective:
            figures.append(f"{ess:.0f} effective draws")
        return f"{name} has {' and '.join(figures)}"

    def faults(self) -> list[str]:
        """Return a clause for each of the worst quantities that can't be trusted, and one for all the others."""
        worst, rest = np.split(self.failing(), [_MOST_NAMED])
        found = [self._fault(place) for place in worst]
        if len(rest):
            found.append(f"and {len(rest):,} more of the {len(self.names):,} quantities judged fall short")
        return found


def convergence_caveats(mixing: Mixing, stats: Arrays, remedy: Part) -> list[Caveat]:
    """Return the warnings that the chains' mixing and the sampler's statistics [chains, draws] call for."""
    messages: list[str] = []
    faults = mixing.faults()
    if "path_acceptance" in stats and stats["path_acceptance"].mean(axis=1).min() < _LOWEST_PATH_ACCEPTANCE:
        faults.insert(0, "the volatility path hardly moves")
    if faults:
        messages.append(Message(f"The chains have not converged: {'; '.join(faults)}. ", remedy))
    if divergent := np.count_nonzero(stats.get("diverging", 0)):
        messages.append(
            f"{divergent:,} of {stats['diverging'].size:,} draws followed a divergent trajectory, so part of the "
            "posterior may be missed. Compare with another method."
        )
    return [Caveat(ConvergenceWarning, message) for message in messages]
