"""The result of a VAR's backtest."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.backtests.results import BacktestResult
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Json, Section, format_table, plain_rows
from svjax.core.joint.posterior import shown_series
from svjax.data.tables import position_of
from svjax.errors import InputError, require_count
from svjax.messages import Option
from svjax.models.var import plots as var_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VARBacktest(BacktestResult):
    """The result of `svjax.backtest` with a `VAR`: forecasts of each date from 1, 2, ... steps before it.

    Each forecast is made from earlier data alone. Each table has a row for the date that was forecast. It has NaN where
    the value is missing, or where the forecast would have been made before the first fit.

    Attributes:
        y: The observed values, with a column for each series.
        log_scores: The joint log predictive density of all series, with a column for each step. Higher is better.
        forecasts: The predictive means in the data's units, with a column for each (series, step).
        series_log_scores: Each value's marginal log predictive density, with a column for each (series, step).
        pit: The probability integral transforms, which are the predictive distribution functions at the observed
            values, with a column for each (series, step).
        levels: The probabilities of the central intervals whose coverage the summary gives.
        params: The posterior means of each fit, on the first date that they forecast.
    """

    y: pd.DataFrame
    log_scores: pd.DataFrame
    forecasts: pd.DataFrame
    series_log_scores: pd.DataFrame
    pit: pd.DataFrame
    levels: tuple[float, ...]

    @property
    def errors(self) -> pd.DataFrame:
        """The observed values minus their forecasts, with a row for each date and a column for each (series, step)."""
        return np.repeat(self.y.to_numpy(), self.log_scores.shape[1], axis=1) - self.forecasts

    def summary(self) -> pd.DataFrame:
        """Summarise the accuracy of the forecasts of each series at each horizon.

        Returns:
            A frame with a row for each (series, step). Its columns are the number of `forecasts`, their root mean
            squared error `rmse` in the data's units, the mean `log_score`, and for each of the `levels` a column such
            as `coverage_0.95`, with the share of outcomes inside that central interval.
        """
        table = {"forecasts": self.pit.count(), "rmse": (self.errors**2).mean() ** 0.5}
        table["log_score"] = self.series_log_scores.mean()
        distance = (self.pit - 0.5).abs()
        table |= {f"coverage_{level:g}": (distance < level / 2).sum() / distance.count() for level in self.levels}
        return pd.DataFrame(table)

    def to_frame(self) -> pd.DataFrame:
        """Return all the dated figures in one table.

        Returns:
            A frame with a row for each (date, series, step), and the columns `forecast`, `error`, `log_score`, `pit`
            and `joint_log_score`.
        """
        steps, series = self.log_scores.columns, self.y.columns.to_flat_index()
        parts = {"forecast": self.forecasts, "error": self.errors, "log_score": self.series_log_scores, "pit": self.pit}
        columns = {name: part.to_numpy().ravel() for name, part in parts.items()}
        columns["joint_log_score"] = np.tile(self.log_scores.to_numpy(), len(series)).ravel()
        index = pd.MultiIndex.from_product(
            [self.y.index, series, steps], names=[self.y.index.name or "date", "series", "step"]
        )
        return pd.DataFrame(columns, index)

    def plot(self, ax: Canvas = None, *, series: object = None, step: int = 1) -> "Figure":
        """Plot the observed values of some series with the forecasts that were made of them.

        Args:
            ax: The matplotlib axes to draw on, one for each series. By default a new figure is made.
            series: The name of a series, or a list of names. The default is the first six.
            step: How many dates before each value its forecast was made, from 1 to the backtest's horizon.

        Returns:
            The matplotlib figure, with a panel for each series.
        """
        if require_count("step", step) > self.log_scores.shape[1]:
            raise InputError(
                f"step={step} is beyond the horizon of {self.log_scores.shape[1]}. Pass ",
                Option("horizon", ...),
                " to backtest.",
            )
        names = shown_series(series, self.y.columns)
        y = self.y.iloc[:, [position_of(name, self.y.columns) for name in names]]
        return var_plots.hindsight(y, self.forecasts.xs(step, axis=1, level="step"), f"{step}-step forecasts", ax)

    def _sections(self) -> list[Section]:
        scores = ", ".join(f"{score:.3f}" for score in self.log_scores.mean())
        lines = [self._heading(f"{len(self.y):,} dates"), f"Mean log score of whole rows, by step: {scores}"]
        table = self.summary()
        if len(table) > _MOST_ROWS:
            lines.append(f"The first {_MOST_ROWS} rows of summary():")
        table.index = pd.Index([f"{name}, step {step}" for name, step in table.index])
        return ["\n".join(lines), format_table(table.iloc[:_MOST_ROWS])]

    def _figures(self) -> Json:
        table = self.summary()
        by_step = self.log_scores.mean().to_frame("log_score")
        return {
            "n_obs": int(self.y.count().sum()),
            "log_score": float(by_step.iloc[0, 0]),
            "steps": plain_rows(by_step),
            "series": {str(name): plain_rows(table.xs(name, level="series")) for name in self.y},
        }
