"""The distribution of the future, as simulated paths."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from svjax.errors import InputError, require_count
from svjax.estimators.cloud import draw_roots
from svjax.limits import require_memory
from svjax.model import Model, Params
from svjax.model.simulation import add_mean
from svjax.results.dates import annual_factor, following
from svjax.results.laws import band, tail_probability, volatility_table
from svjax.results.tables import Display, format_table, plain_rows
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.progress import waiting
from svjax.runtime.seeds import seed_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from svjax.results.base import Result

_VALUES, _FEWEST_PATHS, _MOST_PATHS = 5 * 10**6, 10_000, 100_000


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
    _source: "Result"

    @property
    def warnings(self) -> list[str]:
        """Those of the fit behind the forecast."""
        return self._source.warnings + [doubt.message for doubt in self._source._forecast_doubts()]

    def volatility(self, level: float = 0.95, *, annualise: float | bool | None = None) -> pd.DataFrame:
        """The mean, median and central band of exp(h / 2). `annualise` is the periods a year, or True to count them."""
        quantiles = np.quantile(self.h, list(band(level).values()), axis=0)
        table = volatility_table(np.exp(self.h / 2).mean(axis=0), quantiles, self.index)
        return table * annual_factor(annualise, self._source.y.index)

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

    def plot(self, ax: Any = None, **options: Any) -> "Figure":
        """A fan chart; see `svjax.plots.fan`."""
        from svjax.results import plots

        return plots.fan(self, ax=ax, **options)

    def _sections(self, level: float = 0.99, annualise: float | bool | None = None) -> list[Any]:
        heading = f"Forecast from {len(self.y):,} paths. Risk is a loss at the {1 - tail_probability(level):.4g} level."
        unit = f"\nVolatility has its 95% band{', and it alone is annualised' if annualise else ''}."
        return [heading + unit, format_table(self.summary(level, annualise=annualise))]

    def to_dict(self, level: float = 0.99, *, annualise: float | bool | None = None) -> dict[str, Any]:
        """The fit and the forecast's summary in plain numbers and text, ready for JSON."""
        rows = plain_rows(self.summary(level, annualise=annualise))
        return self._source.to_dict() | {
            "warnings": self.warnings,
            "level": 1 - tail_probability(level),
            "forecast": rows,
        }


@program(effort="quick")
def _add_means(model: Model, params: Params, residuals: Array, x: Array | None, history: Array) -> Array:
    return jax.vmap(add_mean, (None, 0, 0, None, None))(model, params, residuals, x, history)


def make_forecast(result: "Result", horizon: int, x: Any, simulations: int | None, seed: int) -> Forecast:
    """Simulate forwards from the result's last date."""
    observations, horizon = result._observations, require_count("horizon", horizon)
    count = min(max(_VALUES // horizon, _FEWEST_PATHS), _MOST_PATHS)
    count = count if simulations is None else require_count("simulations", simulations)
    require_memory(count * (40 * horizon + 200), "This forecast", "Lower horizon or simulations")
    index = following(observations.y.index, horizon)
    index = pd.RangeIndex(1, horizon + 1, name="step") if index is None else index
    future = observations.matching_regressors(x, index)
    if future is not None and future.isna().any(axis=None):
        raise InputError(f"The future regressor {future.columns[future.isna().any()][0]!r} has missing values.")
    history = observations.values[::-1][: observations.model.ar]
    if np.isnan(history).any():
        raise InputError(f"The mean needs the last {len(history)} values of y, but one is missing. Drop it, or update.")

    generator, h, y = np.random.default_rng(seed_words(seed)), *np.empty((2, horizon, count))
    scores = ndtri((np.arange(count) + 0.5) / count)  # Evenly spread, they fill the tails with little noise.
    with precision(), waiting("Forecasting"):
        cloud = result._cloud(count, generator)
        for date in range(horizon):
            cloud = cloud.tomorrow(generator)
            error = generator.permutation(scores) / draw_roots(cloud.params.nu, generator)
            h[date], y[date] = cloud.h, np.exp(cloud.h / 2) * error
            cloud = cloud._replace(residual=y[date])
        y, mean, design = y.T, np.zeros(horizon), None if future is None else future.to_numpy()
        if cloud.params.coefficients is not None:
            y, means = (np.asarray(_add_means(result.model, cloud.params, e, design, history)) for e in (y, 0 * y))
            mean = means.mean(axis=0)
    if not np.isfinite(y).all():
        raise InputError("The simulated returns overflow at this horizon. Check the fit's sigma and the mean's lags.")
    return Forecast(h.T, y, index, mean, result)
