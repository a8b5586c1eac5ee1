"""What a Posterior and an Estimate have in common."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.compilation import precision
from svjax.errors import SvjaxWarning, require_choice
from svjax.estimators import grids
from svjax.model import Model, Params
from svjax.model.data import Data, design_matrix, padded, with_design
from svjax.results.laws import normal_scores


class Doubt(NamedTuple):
    """A reason to distrust a result."""

    kind: type[SvjaxWarning]
    message: str


def announce(doubts: tuple[Doubt, ...] | list[Doubt], stacklevel: int = 3) -> None:
    """Raise each doubt as a warning, from the line that called the verb."""
    for kind, message in doubts:
        warnings.warn(message, kind, stacklevel=stacklevel)


@dataclass(frozen=True, eq=False)
class Observations:
    """A checked series: `y` as given, and the `values` that are fitted once zeros are dealt with."""

    model: Model
    y: pd.Series
    values: np.ndarray
    x: pd.DataFrame | None

    @cached_property
    def data(self) -> Data:
        return with_design(self.model, self.values, self.x)

    @property
    def design(self) -> np.ndarray:
        return design_matrix(self.model, self.values, self.x)

    @cached_property
    def padded(self) -> Data:
        return padded(self.data)

    @property
    def regressors(self) -> tuple[str, ...]:
        return () if self.x is None else tuple(self.x.columns)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.model.mean_terms + self.regressors

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.data.y)))

    def gather(self, values: Any) -> Params:
        """Named values, or arrays of them, as the kernels take them."""
        terms = self.coefficient_names
        coefficients = np.stack([values[name] for name in terms], axis=-1) if terms else None
        return Params(**{name: values[name] for name in self.model.parameters}, coefficients=coefficients)


def _cell(column: str, value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if column.startswith("ess") else f"{value:.3f}" if column == "r_hat" else f"{value:.4g}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """The numbers as text, at the precision that is worth reading."""
    return pd.DataFrame({name: [_cell(name, value) for value in table[name]] for name in table}, table.index)


def plain_rows(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """The rows by name, ready for JSON. An undefined figure is None."""
    rows = table.astype(object).where(table.notna() & ~table.isin([math.inf, -math.inf]), None).to_dict("index")
    return {str(name): row for name, row in rows.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """A fitted model."""

    _observations: Observations
    _doubts: tuple[Doubt, ...]
    method: str
    converged: bool
    seed: int

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._observations.model

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._observations.y.copy()

    @property
    def n_obs(self) -> int:
        """The number of observations in the likelihood."""
        return self._observations.count

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that the fit raised."""
        return [doubt.message for doubt in self._doubts]

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The point estimates."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter."""

    @abstractmethod
    def volatility(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, median and band of exp(h / 2) on each date."""

    @cached_property
    def _point(self) -> Params:
        """The point estimates as the kernels take them."""
        return self._observations.gather(self.params)

    @cached_property
    def _filter(self) -> grids.GridFilter:
        """The exact filter at the point estimates."""
        with precision():
            return grids.run_filter(self._point, self._observations.padded, len(self._observations.y))

    def residuals(self, kind: str = "standardised") -> pd.Series:
        """The residuals at the point estimates, NaN where y is missing.

        Args:
            kind: "raw" is y less its mean. "standardised" divides that by the mean volatility.
                "predictive" is each return's place in its one-step forecast, as a normal score:
                if the model is right these are independent and standard normal.
        """
        require_choice("kind", kind, ("standardised", "predictive", "raw"))
        data = self._observations.data
        residual = data.y if data.x is None else data.y - data.x @ self._point.coefficients
        if kind == "predictive":
            residual = normal_scores(self._filter.predicted, self._point.nu, residual)
        elif kind == "standardised":
            residual = residual / self.volatility()["mean"].to_numpy()
        return pd.Series(residual, self.y.index, name="residual", copy=True)

    @abstractmethod
    def _facts(self) -> list[str]:
        """Lines that describe the fit, for the head of its summary."""

    def _heading(self) -> list[str]:
        name = "" if self.y.name is None else f"{self.y.name}: "
        return [f"{name}{self.n_obs:,} observations; {self.model.describe()}", *self._facts()]

    def _text(self) -> str:
        return "\n".join([*self._heading(), "", format_table(self.summary()).to_string()])

    def __repr__(self) -> str:
        return "\n\n".join([self._text(), *(f"Warning: {message}" for message in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """The fit in plain numbers and text, ready for JSON. An undefined figure is None."""
        table = self.summary().rename(columns={"mean": "estimate", "std_err": "sd"})
        facts = {"method": self.method, "n_obs": self.n_obs, "converged": self.converged}
        return {**facts, "warnings": self.warnings, "params": plain_rows(table)}
