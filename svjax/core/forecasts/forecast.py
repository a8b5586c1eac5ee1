"""The distribution of the future, as simulated paths."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.display.plots import Canvas
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.forecasts.moments import Moments
from svjax.core.laws import band, tail_probability
from svjax.errors import (
    Caveat,
    ConvergenceWarning,
    InputError,
    announce,
    either_spelling,
    require_choice,
    require_count,
)
from svjax.volatility import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Losses beyond the value at risk that spread by more than their mean have a tail with hardly a variance.
_UNEVEN_LOSSES, _TOLERATED_ERROR = 1.0, 0.03
_FIGURES = {
    "volatility": "The mean volatility isn't determined from step {} on, as a few draws decide it. Use its median.",
    "sd": "The returns' sd isn't determined from step {} on, because a few draws decide it. Use their quantiles.",
    "shortfall": "The expected shortfall isn't determined from step {} on, because a few paths decide it. "
    "Use the value at risk, which is a quantile.",
}


def _undetermined(figure: str, step: int | None) -> list[Caveat]:
    return [] if step is None else [Caveat(ConvergenceWarning, _FIGURES[figure].format(step + 1))]


def _shortfall_caveats(losses: np.ndarray) -> list[Caveat]:
    excess = losses - losses[0]
    spread, size = excess.std(axis=0), np.abs(losses[0]) + excess.mean(axis=0)
    uneven = spread > size * max(_UNEVEN_LOSSES, _TOLERATED_ERROR * np.sqrt(len(losses)))
    return _undetermined("shortfall", int(uneven.argmax()) if uneven.any() else None)


class _Source(Protocol):
    """What a forecast shows of the result that made it."""

    @property
    def y(self) -> pd.Series: ...

    @property
    def warnings(self) -> list[str]: ...

    @property
    def model(self) -> Model: ...

    def volatility(self) -> pd.DataFrame: ...

    def latent(self) -> pd.DataFrame: ...

    def to_dict(self) -> Json: ...


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Display):
    """A forecast. Value at risk and expected shortfall are losses, so they are usually positive.

    Attributes:
        h, y: Simulated paths of h and of the returns [simulations, horizon].
        index: The future dates, or the steps 1, 2, ... where the series' index has no rule.
    """

    h: np.ndarray
    y: np.ndarray
    index: pd.Index
    _g: np.ndarray
    _mean: np.ndarray
    _moments: Moments
    _source: _Source
    _caveats: list[Caveat]
    _annual_factor: Callable[[float | bool | None], float]

    @property
    def _is_custom(self) -> bool:
        return self._source.model.observation is not None

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the fit behind the forecast, and one for each mean that a few draws or paths decide."""
        steps = self._moments.undetermined
        own = _undetermined("sd", steps.get("sd"))
        if not self._is_custom:
            own = _undetermined("volatility", steps.get("volatility")) + own
            with suppress(InputError):  # With so few paths there is no shortfall to warn of.
                own += _shortfall_caveats(self._worst(0.99, False)) or _shortfall_caveats(self._worst(0.99, True))
        return self._source.warnings + [caveat.message for caveat in self._caveats + own]

    def _spread(self, level: float) -> Spread:
        quantiles = np.quantile(self._g, list(band(level).values()), axis=0)
        return Spread(self._g.mean(axis=0), self._moments.volatility, quantiles)

    def _volatility(self, level: float) -> pd.DataFrame:
        return self._spread(level).table(self.index)

    def latent(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, median and central band of the log variance g, which under your own density is its argument h."""
        return self._spread(level).latent(self.index)

    def volatility(
        self, level: float = 0.95, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """The mean, median and central band of exp(g / 2). `annualise` is the periods a year, or True to count them."""
        announce(_undetermined("volatility", self._moments.undetermined.get("volatility")))
        return self._volatility(level) * self._annual_factor(either_spelling(annualise, annualize))

    def _returns(self, cumulative: bool) -> np.ndarray:
        return self.y.cumsum(axis=1) if cumulative else self.y

    def _return_quantiles(self, level: float, cumulative: bool) -> pd.DataFrame:
        quantiles = np.quantile(self._returns(cumulative), list(band(level).values()), axis=0)
        return pd.DataFrame(quantiles.T, self.index, list(band(level)))

    def returns(self, level: float = 0.95, *, cumulative: bool = False) -> pd.DataFrame:
        """The mean, sd, median and central band of each date's return, or of the sum up to it."""
        announce(_undetermined("sd", self._moments.undetermined.get("sd")))
        variance = self._moments.cumulative_variance if cumulative else self._moments.variance
        moments = {"mean": self._mean.cumsum() if cumulative else self._mean, "sd": np.sqrt(variance)}
        return pd.concat([pd.DataFrame(moments, self.index), self._return_quantiles(level, cumulative)], axis=1)

    def _worst(self, level: float, cumulative: bool) -> np.ndarray:
        """The losses beyond the value at risk, which is the first row."""
        count = round(tail_probability(level) * len(self.y))
        if count < 10:
            raise InputError(
                f"level={level} leaves under 10 of the {len(self.y):,} paths in the tail. Raise simulations."
            )
        return -np.partition(self._returns(cumulative), count - 1, axis=0)[count - 1 :: -1]

    def value_at_risk(self, level: float = 0.99, *, cumulative: bool = False) -> pd.Series:
        """The loss, -y, that is exceeded with probability 1 - level. The levels 0.01 and 0.99 mean the same."""
        return pd.Series(self._worst(level, cumulative)[0], self.index, name="value_at_risk")

    def expected_shortfall(self, level: float = 0.99, *, cumulative: bool = False) -> pd.Series:
        """The mean loss, -y, beyond the value at risk."""
        announce(_shortfall_caveats(losses := self._worst(level, cumulative)))
        return pd.Series(losses.mean(axis=0), self.index, name="expected_shortfall")

    def summary(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """For each date: the mean volatility with its 95% band, the mean return, and the risk at this level.

        Under your own density y needn't be a return, so the table has the mean of h and the law of y.
        """
        if self._is_custom:
            return pd.concat([self.latent()["mean"].rename("h"), self.returns()], axis=1)
        volatility = self.volatility(annualise=annualise, annualize=annualize)
        columns = {"volatility": volatility["mean"], "lower": volatility["lower"], "upper": volatility["upper"]}
        columns["return"] = pd.Series(self._mean, self.index)
        for prefix in ("", "cumulative_"):
            for measure in (self.value_at_risk, self.expected_shortfall):
                columns[prefix + measure.__name__] = measure(level, cumulative=bool(prefix))
        return pd.DataFrame(columns)

    def plot(self, ax: Canvas = None, *, kind: str = "volatility", history: int | None = None) -> "Figure":
        """A fan chart; see `svjax.plots.fan`."""
        require_choice("kind", kind, ("volatility", "returns", "cumulative"))
        history = max(20, 3 * len(self.index)) if history is None else require_count("history", history)
        y, cumulative = self._source.y, kind == "cumulative"
        if kind != "volatility":
            past, table = y, partial(self._return_quantiles, cumulative=cumulative)
            subject = "cumulative " * cumulative + ("y" if self._is_custom else "returns")
        elif self._is_custom:
            past, table, subject = self._source.latent()["median"], partial(self.latent), "h"
        else:
            past, table, subject = self._source.volatility()["median"], partial(self._volatility), "volatility"
        past, title = past.iloc[-history:].rename(y.name), f"forecast of {subject}"
        return plots.fan(past.cumsum() - past.sum() if cumulative else past, table, title, ax)

    def _sections(
        self, level: float = 0.99, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> list[Section]:
        annualise = either_spelling(annualise, annualize)
        heading = f"Forecast from {len(self.y):,} paths. Risk is a loss at the {1 - tail_probability(level):.4g} level."
        unit = f"\nVolatility has its 95% band{', and it alone is annualised' if annualise else ''}."
        if self._is_custom:
            heading, unit = f"Forecast from {len(self.y):,} paths: ", "the mean of h, and y with its 95% band."
        return [heading + unit, format_table(self.summary(level, annualise=annualise))]

    def to_dict(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> Json:
        """The fit and the forecast's summary in plain numbers and text, ready for JSON."""
        rows = plain_rows(self.summary(level, annualise=annualise, annualize=annualize))
        return self._source.to_dict() | {
            "warnings": self.warnings,
            "level": 1 - tail_probability(level),
            "forecast": rows,
        }
