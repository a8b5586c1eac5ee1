"""`Forecast`, which gives the volatility, the returns and the risk measures of simulated future paths."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.forecasts.moments import Moments
from svjax.core.levels import band, tail_probability
from svjax.errors import (
    Caveat,
    ConvergenceWarning,
    InputError,
    announce,
    either_spelling,
    require_choice,
    require_count,
)
from svjax.messages import Option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The expected shortfall is undetermined if the losses beyond the value at risk have a coefficient of variation above
# the first of these limits, and their mean has a relative Monte Carlo error above the second.
_UNEVEN_LOSSES = 1.0
_TOLERATED_ERROR = 0.03
_FEWEST_TAIL_PATHS = 10
_FIGURES = {
    "volatility": "The mean volatility isn't determined from step {} on, as a few draws decide it. Use its median.",
    "sd": "The returns' sd isn't determined from step {} on, because a few draws decide it. Use their quantiles.",
    "shortfall": "The expected shortfall isn't determined from step {} on, because a few paths decide it. "
    "Use the value at risk, which is a quantile.",
}


def describe_risk(level: float) -> str:
    """Return the sentence of a printed forecast that gives the level of its risk measures."""
    return f"Risk is a loss at the {1 - tail_probability(level):.4g} level."


def describe_band(annualise: float | bool | None) -> str:
    """Return the sentence of a printed forecast that explains its columns of volatility."""
    return "Volatility has its 95% band, and it alone is annualised." if annualise else "Volatility has its 95% band."


def _undetermined(figure: str, step: int | None) -> list[Caveat]:
    """Return a warning that a few draws decide this figure from `step` on, or no warning if `step` is None."""
    return [] if step is None else [Caveat(ConvergenceWarning, _FIGURES[figure].format(step + 1))]


def _shortfall_caveats(losses: np.ndarray) -> list[Caveat]:
    """Return a warning if a few of the losses [paths, horizon] beyond the value at risk decide their mean."""
    excess = losses - losses[0]
    size = np.abs(losses[0]) + excess.mean(axis=0)
    uneven = excess.std(axis=0) > size * max(_UNEVEN_LOSSES, _TOLERATED_ERROR * np.sqrt(len(losses)))
    return _undetermined("shortfall", int(uneven.argmax()) if uneven.any() else None)


class _Source(Protocol):
    """The members that a forecast needs from the fit that made it, to show the past beside the future."""

    @property
    def y(self) -> pd.Series: ...

    @property
    def warnings(self) -> list[str]: ...

    @property
    def model(self) -> object: ...

    def volatility(self) -> pd.DataFrame: ...

    def latent(self) -> pd.DataFrame: ...

    def to_dict(self) -> Json: ...


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Display):
    """The forecast of one series or of a portfolio, as simulated paths. A fit's `forecast` method makes it.

    The value at risk and the expected shortfall are losses, -y, so they are usually positive.

    Attributes:
        h: Simulated paths [simulations, horizon] of the latent log variance.
        y: Simulated paths [simulations, horizon] of the returns, in the units of the data.
        index: The future dates, or the steps 1, 2, ... if the data's index can't be continued.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> forecast = svjax.sample(y).forecast(5)
        >>> list(forecast.volatility())
        ['mean', 'median', 'lower', 'upper']
        >>> bool((forecast.expected_shortfall(0.99) > forecast.value_at_risk(0.99)).all())
        True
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
        """Whether y has a user's own density, so that it needn't be a return."""
        return getattr(self._source.model, "observation", None) is not None

    @cached_property
    def warnings(self) -> list[str]:
        """The text of the fit's warnings, and of a warning for each forecast mean that a few draws or paths decide."""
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
        """Summarise the log variance g on each future date, which is h plus the effect of any `volatility_x`.

        Under your own `Observation`, this is the latent state that its density takes.

        Args:
            level: The probability of the central band, by default 0.95.

        Returns:
            A frame with a row for each future date and the columns `mean`, `median`, `lower` and `upper`.
        """
        return self._spread(level).latent(self.index)

    def volatility(
        self, level: float = 0.95, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Summarise the volatility exp(g / 2) on each future date, where g is the log variance.

        Args:
            level: The probability of the central band, by default 0.95.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            A frame with a row for each future date and the columns `mean`, `median`, `lower` and `upper`. They are
            standard deviations in the units of y.
        """
        announce(_undetermined("volatility", self._moments.undetermined.get("volatility")))
        return self._volatility(level) * self._annual_factor(either_spelling(annualise, annualize))

    def _returns(self, cumulative: bool) -> np.ndarray:
        return self.y.cumsum(axis=1) if cumulative else self.y

    def _return_quantiles(self, level: float, cumulative: bool) -> pd.DataFrame:
        quantiles = np.quantile(self._returns(cumulative), list(band(level).values()), axis=0)
        return pd.DataFrame(quantiles.T, self.index, list(band(level)))

    def returns(self, level: float = 0.95, *, cumulative: bool = False) -> pd.DataFrame:
        """Summarise the return on each future date.

        Args:
            level: The probability of the central band, by default 0.95.
            cumulative: Whether to describe the sum of the returns up to each date. By default each date's return is
                described by itself.

        Returns:
            A frame with a row for each future date and the columns `mean`, `sd`, `median`, `lower` and `upper`, in the
            units of y.
        """
        announce(_undetermined("sd", self._moments.undetermined.get("sd")))
        variance = self._moments.cumulative_variance if cumulative else self._moments.variance
        moments = {"mean": self._mean.cumsum() if cumulative else self._mean, "sd": np.sqrt(variance)}
        return pd.concat([pd.DataFrame(moments, self.index), self._return_quantiles(level, cumulative)], axis=1)

    def _worst(self, level: float, cumulative: bool) -> np.ndarray:
        """Return the losses [tail paths, horizon] from the value at risk upwards.

        The first row is the value at risk.
        """
        count = round(tail_probability(level) * len(self.y))
        if count < _FEWEST_TAIL_PATHS:
            raise InputError(
                Option("level", float(level)),
                f" leaves under {_FEWEST_TAIL_PATHS} of the {len(self.y):,} paths in the tail. Raise ",
                Option("simulations"),
                ".",
            )
        return -np.partition(self._returns(cumulative), count - 1, axis=0)[count - 1 :: -1]

    def value_at_risk(self, level: float = 0.99, *, cumulative: bool = False) -> pd.Series:
        """Return the value at risk, which is the loss, -y, that is exceeded with probability 1 - level.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            cumulative: Whether to describe the sum of the returns up to each date. By default each date's return is
                described by itself.

        Returns:
            A Series with a loss for each future date, in the units of y.
        """
        return pd.Series(self._worst(level, cumulative)[0], self.index, name="value_at_risk")

    def expected_shortfall(self, level: float = 0.99, *, cumulative: bool = False) -> pd.Series:
        """Return the expected shortfall, which is the mean loss, -y, beyond the value at risk.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            cumulative: Whether to describe the sum of the returns up to each date. By default each date's return is
                described by itself.

        Returns:
            A Series with a loss for each future date, in the units of y.
        """
        losses = self._worst(level, cumulative)
        announce(_shortfall_caveats(losses))
        return pd.Series(losses.mean(axis=0), self.index, name="expected_shortfall")

    def summary(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Collect the forecast's volatility, mean return and risk measures in one table.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            A frame with a row for each future date, in the units of y. It has the mean `volatility` with the `lower`
            and `upper` ends of its 95% band, the mean `return`, `value_at_risk`, `expected_shortfall`,
            `cumulative_value_at_risk` and `cumulative_expected_shortfall`. Only the volatility and its band are
            annualised. Under your own `Observation`, y needn't be a return, so the frame has the mean of `h` and the
            columns of `returns()` instead.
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
        """Draw a fan chart: the recent past, followed by the forecast's median and its 50%, 80% and 95% bands.

        Args:
            ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
            kind: What to draw: "volatility" (the default), "returns", or their "cumulative" sum.
            history: The number of past dates to show. By default it is three times the horizon, and at least 20.

        Returns:
            The matplotlib figure.
        """
        require_choice("kind", kind, ("volatility", "returns", "cumulative"))
        history = max(20, 3 * len(self.index)) if history is None else require_count("history", history)
        y, cumulative = self._source.y, kind == "cumulative"
        if kind != "volatility":
            past, table = y, partial(self._return_quantiles, cumulative=cumulative)
            subject = "y" if self._is_custom else "returns"
            subject = f"cumulative {subject}" if cumulative else subject
        elif self._is_custom:
            past, table, subject = self._source.latent()["median"], partial(self.latent), "h"
        else:
            past, table, subject = self._source.volatility()["median"], partial(self._volatility), "volatility"
        past = past.iloc[-history:].rename(y.name)
        return plots.fan(past.cumsum() - past.sum() if cumulative else past, table, f"forecast of {subject}", ax)

    def _sections(
        self, level: float = 0.99, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> list[Section]:
        annualise = either_spelling(annualise, annualize)
        size = f"Forecast from {len(self.y):,} paths"
        if self._is_custom:
            heading = f"{size}: the mean of h, and y with its 95% band."
        else:
            heading = f"{size}. {describe_risk(level)}\n{describe_band(annualise)}"
        return [heading, format_table(self.summary(level, annualise=annualise))]

    def to_dict(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> Json:
        """Return the fit and the forecast's summary in plain numbers and text, ready for JSON.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            The fit's `to_dict()`, with the forecast's `warnings`, the `level`, and the rows of `summary()` by date as
            `forecast`.
        """
        rows = plain_rows(self.summary(level, annualise=annualise, annualize=annualize))
        return self._source.to_dict() | {
            "warnings": self.warnings,
            "level": 1 - tail_probability(level),
            "forecast": rows,
        }
