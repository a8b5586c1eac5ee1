"""What the result of every fit has, whatever its model and its method."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax.core.display.tables import Display, Json, plain_rows
from svjax.core.laws import band
from svjax.errors import DataWarning
from svjax.runtime import diagnostics
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath


class _Default(int):
    """A number that can be told from the same one when the user gives it."""


DEFAULT_HORIZON, DEFAULT_REFIT = _Default(10), _Default(20)


def horizon_of(horizon: int, calendar: pd.Index | None) -> int:
    """The user's horizon, or else the whole of the user's calendar."""
    return len(calendar) if calendar is not None and horizon is DEFAULT_HORIZON else horizon


def describe_run(method: str, shape: tuple[int, ...], converged: bool) -> str:
    """A sampler's run in one line."""
    verdict = "converged" if converged else "not converged"
    return f"Posterior by {method}: {shape[0]} x {shape[1]:,} draws, {verdict}; 95% intervals"


def summarise_draws(names: list[str], draws: np.ndarray, level: float) -> pd.DataFrame:
    """The moments, quantiles and diagnostics of draws [chains, draws, names]."""
    pooled, probabilities = np.ascontiguousarray(draws.reshape(-1, len(names)).T), band(level)
    # Measured from its first draw, a fixed parameter has its own value as its mean, and no spread.
    deviations = pooled - pooled[:, :1]
    table = {
        "mean": pooled[:, 0] + deviations.mean(axis=1),
        "sd": deviations.std(axis=1, ddof=int(draws[..., 0].size > 1)),
    }
    table |= zip(probabilities, np.quantile(pooled, list(probabilities.values()), axis=1), strict=True)
    checks = diagnostics.mcse, diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.r_hat
    return pd.DataFrame(table | {check.__name__: check(draws) for check in checks}, names)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Display):
    """A fitted model. Its `internals` are no part of the API."""

    internals: Any
    method: str
    converged: bool
    seed: int
    notes: tuple[str, ...]

    @property
    @abstractmethod
    def n_obs(self) -> int:
        """The number of observations in the likelihood."""

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that the fit raised."""
        return [caveat.message for caveat in self.internals.caveats]

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The point estimates."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter."""

    @abstractmethod
    def _write(self, facts: dict[str, object], path: FilePath) -> None:
        """Write the internals, and these plain fields."""

    def save(self, path: FilePath) -> None:
        """Write a netCDF file for `svjax.load`, which ArviZ and xarray open too."""
        facts = {name: value for name, value in vars(self).items() if name != "internals" and name[0] != "_"}
        with waiting("Saving"):
            self._write(facts, path)

    def _data_warnings(self) -> list[str]:
        return [caveat.message for caveat in self.internals.caveats if caveat.kind is DataWarning]

    def to_dict(self) -> Json:
        """The fit in plain numbers and text, ready for JSON. An undefined figure is None."""
        table = self.summary().rename(columns={"mean": "estimate", "std_err": "sd"})
        facts = {"method": self.method, "n_obs": self.n_obs, "converged": self.converged}
        return {**facts, "warnings": self.warnings, "params": plain_rows(table)}
