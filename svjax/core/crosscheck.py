"""The comparison of a sampler with the NumPyro reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.fit import Fit
from svjax.messages import Message
from svjax.runtime.diagnostics import mcse

# Two runs agree if every difference is within this many Monte Carlo standard errors.
_LIMIT = 4.0

Sampled = TypeVar("Sampled", bound=Fit)


def _score(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the difference of the means of two runs' draws, in Monte Carlo standard errors."""
    return float((ours.mean() - theirs.mean()) / np.hypot(mcse(ours), mcse(theirs)))


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Display, Generic[Sampled]):
    """The result of `svjax.cross_check`: two independent runs on one posterior, and their differences.

    Attributes:
        posterior: The posterior that svjax's sampler drew.
        reference: The posterior that NumPyro's NUTS drew.
    """

    posterior: Sampled
    reference: Sampled

    @cached_property
    def table(self) -> pd.DataFrame:
        """A frame that compares the two runs, with a row for each quantity.

        For one series the quantities are the free parameters and h on five dates. For several series they are
        quantities that the model identifies, such as variances and correlations.

        The columns `mean`, `sd`, `reference_mean` and `reference_sd` describe the two runs. `z_mean` is the difference
        of the means, in Monte Carlo standard errors. `z_spread` is the same measure for the share of draws outside the
        pooled quartiles, which compares the spreads reliably even under heavy tails.
        """
        rows = {}
        others = self.reference.internals.compared()
        for name, ours in self.posterior.internals.compared().items():
            theirs = others[name]
            pooled = np.append(ours, theirs)
            if np.ptp(pooled) > 0:
                low, high = np.quantile(pooled, [0.25, 0.75])
                outside = (1.0 * ((draws < low) | (draws > high)) for draws in (ours, theirs))
                rows[name] = {"mean": ours.mean(), "reference_mean": theirs.mean(), "z_mean": _score(ours, theirs)}
                rows[name] |= {"sd": ours.std(), "reference_sd": theirs.std(), "z_spread": _score(*outside)}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def agrees(self) -> bool:
        """Whether every difference is within four Monte Carlo standard errors."""
        return bool((self.table[["z_mean", "z_spread"]].abs() < _LIMIT).all(axis=None))

    @property
    def converged(self) -> bool:
        """Whether both runs converged. If not, the standard errors are unreliable."""
        return self.posterior.converged and self.reference.converged

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that either run raised."""
        own = self.posterior.warnings
        return own + [Message("NumPyro reference: ", text) for text in self.reference.warnings if text not in own]

    def _sections(self) -> list[Section]:
        verdict = "agrees with the NumPyro reference within" if self.agrees else "differs from NumPyro by more than"
        caveat = "" if self.converged else " A run has not converged, so this is not conclusive."
        heading = f"{self.posterior.method} {verdict} {_LIMIT:g} Monte Carlo standard errors.{caveat}"
        if self.table[["z_mean", "z_spread"]].isna().any(axis=None):
            heading = "There are too few distinct draws to compare. Raise draws."
        return [heading, format_table(self.table)]

    def to_dict(self) -> Json:
        """Return the comparison in plain numbers and text, ready for JSON.

        Returns:
            The posterior's `to_dict()`, with `converged` and `warnings` of both runs, the verdict `agrees`, and the
            rows of `table` as `differences`.
        """
        found = {"converged": self.converged, "warnings": self.warnings, "agrees": self.agrees}
        return self.posterior.to_dict() | found | {"differences": plain_rows(self.table)}
