"""The rule that decides when an update or a backtest must stop filtering and sample the posterior again.

A filter can only choose among the particles that it has. It fails at once on a date that hardly any of them foresaw,
and slowly as the draws of the parameters that they descend from thin out.
"""

from typing import NamedTuple

import numpy as np

from svjax.core.particles import FilterStep, Particles, effective_draws

#: A date is a surprise if fewer effective particles than this can explain it.
FEWEST_PARTICLES = 50
# This share of the fit's effective draws must survive, but the required number stays between the two bounds below.
_SURVIVING_SHARE = 1 / 40
_FEWEST_SURVIVORS = 10
_ENOUGH_SURVIVORS = 100
# A very short run has few draws to lose, and needs only this share of them.
_SHORT_RUN_SHARE = 0.1


class Doubt(NamedTuple):
    """The evidence against a filter on one date: its effective particles, and the posterior draws that survive."""

    effective: float
    survivors: float

    def describe(self, date: str) -> str:
        """Return the reason as a clause that names the date."""
        if self.effective < FEWEST_PARTICLES:
            return f"the values of {date} lie beyond nearly all that the draws foresee"
        return f"only about {self.survivors:.0f} draws survive up to {date}"


class UntrustedFilter(Exception):
    """Raised to abandon a filter as soon as it can't be trusted. The text gives the reason."""


class Trust(NamedTuple):
    """Judges the steps of one filter, which must keep at least `fewest_survivors` effective posterior draws."""

    fewest_survivors: float

    @classmethod
    def of(cls, start: Particles) -> "Trust":
        """Return the judge of a filter that starts from these particles."""
        draws = effective_draws(start.ancestor)
        fewest = min(_FEWEST_SURVIVORS, _SHORT_RUN_SHARE * draws)
        return cls(float(np.clip(_SURVIVING_SHARE * draws, fewest, _ENOUGH_SURVIVORS)))

    def doubt(self, step: FilterStep) -> Doubt | None:
        """Return the reason to distrust the particles after this step, or None."""
        doubt = Doubt(step.fewest_effective, step.survivors)
        return doubt if doubt.effective < FEWEST_PARTICLES or doubt.survivors < self.fewest_survivors else None
