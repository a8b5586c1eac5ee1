"""The distribution of the future, as simulated paths."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from svjax.display import plots
from svjax.display.plots import Canvas
from svjax.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.errors import Caveat, InputError, require_choice, require_count
from svjax.prediction.laws import band, tail_probability
from svjax.results.volatility import volatility_table
from svjax.series.time_index import TimeIndex

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Source(Protocol):
    """What a forecast shows of the result that made it."""

    @property
    def y(self) -> pd.Series: ...

    @property
    def warnings(self) -> list[str]: ...

    def volatility(self) -> pd.DataFrame: ...

    def to_dict(self) -> Json: ...


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Display):
    """A forecast. Value at risk and expected shortfall are losses, so they are usually positive.

    Attributes:
        h, y: Simulated log variances and returns [simulations, horizon].
        index: The future dates, or the steps 1, 2, ... where the series' index has no rule.
    """

    h: np.ndarray
    y: np.ndarray
    index: pd.Index
    _mean: np.ndarray
    _source: _Source
    _caveats: list[Caveat]

    @property
    def warnings(self) -> list[str]:
        """Those of the fit behind the forecast."""
        return self._source.warnings + [caveat.message for caveat in self._caveats]

    def volatility(self, level: float = 0.95, *, annualise: float | bool | None = None) -> pd.DataFrame:
        """The mean, median and central band of exp(h / 2). `annualise` is the periods a year, or True to count them."""
        quantiles = np.quantile(self.h, list(band(level).values()), axis=0)
        table = volatility_table(np.exp(self.h / 2).mean(axis=0), quantiles, self.index)
        return table * TimeIndex(self._source.y.index).annual_factor(annualise)

    def _returns(self, cumulative: bool) -> np.ndarray:
        return self.y.cumsum(axis=1) if cumulative else self.y

    def returns(self, level: float = 0.95, *, cumulative: bool = False) -> pd.DataFrame:
        """The mean, sd, median and central band of each date's return, or of the sum up to it."""
        y, mean = self._returns(cumulative), self._mean.cumsum() if cumulative else self._mean
        quantiles = dict(zip(band(level), np.quantile(y, list(band(level).values()), axis=0), strict=True))
        return pd.DataFrame({"mean": mean, "sd": y.std(axis=0), **quantiles}, self.index)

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
        return pd.Series(self._worst(level, cumulative).mean(axis=0), self.index, name="expected_shortfall")

    def summary(self, level: float = 0.99, *, annualise: float | bool | None = None) -> pd.DataFrame:
        """For each date: the mean volatility with its 95% band, the mean return, and the risk at this level."""
        volatility = self.volatility(annualise=annualise)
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
        past = (self._source.volatility()["median"] if kind == "volatility" else y).iloc[-history:].rename(y.name)
        table = self.volatility if kind == "volatility" else partial(self.returns, cumulative=cumulative)
        title = f"forecast of {'cumulative returns' if cumulative else kind}"
        return plots.fan(past.cumsum() - past.sum() if cumulative else past, table, title, ax)

    def _sections(self, level: float = 0.99, annualise: float | bool | None = None) -> list[Section]:
        heading = f"Forecast from {len(self.y):,} paths. Risk is a loss at the {1 - tail_probability(level):.4g} level."
        unit = f"\nVolatility has its 95% band{', and it alone is annualised' if annualise else ''}."
        return [heading + unit, format_table(self.summary(level, annualise=annualise))]

    def to_dict(self, level: float = 0.99, *, annualise: float | bool | None = None) -> Json:
        """The fit and the forecast's summary in plain numbers and text, ready for JSON."""
        rows = plain_rows(self.summary(level, annualise=annualise))
        return self._source.to_dict() | {
            "warnings": self.warnings,
            "level": 1 - tail_probability(level),
            "forecast": rows,
        }
