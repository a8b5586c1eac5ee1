"""The distribution of a VAR's future, as simulated paths."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.bands import band_table
from svjax.core.display import canvas, plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.stacking import by_series
from svjax.core.display.tables import Json, Section, plain_rows
from svjax.core.joint.forecast import JointForecast
from svjax.core.joint.posterior import shown_series
from svjax.data.tables import Table, rows_on
from svjax.errors import InputError, label, require_choice, require_count
from svjax.messages import counted
from svjax.models.var.future import VARFuture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PRINTED = 8


def _medians_with_bands(table: pd.DataFrame) -> list[str]:
    """Return each row as text, with two or three digits of the narrowest band. A given value has no band."""
    widths = (table["upper"] - table["lower"]).to_numpy()
    digits = int(np.clip(np.ceil(1.3 - np.log10(widths[widths > 0].min() if widths.any() else 0.1)), 0, 12))
    rows = table[["median", "lower", "upper"]].to_numpy()
    return [
        f"{median:z.{digits}f} [{lower:z.{digits}f}, {upper:z.{digits}f}]" if lower < upper else f"{median:z.{digits}f}"
        for median, lower, upper in rows
    ]


@dataclass(frozen=True, eq=False, repr=False)
class VARForecast(JointForecast):
    """The joint forecast of a `VAR`, as `VARPosterior.forecast` returns it.

    It has every member of a `JointForecast`. Its tables and plots show the series' values, which needn't be returns.
    """

    _future: VARFuture

    @property
    def given(self) -> pd.DataFrame:
        """The scenario, as a frame with a row for each future date and a column for each series, NaN where free."""
        return pd.DataFrame(self._future.given, self.index, self.series, copy=True)

    def mean(self) -> pd.DataFrame:
        """Return the predictive mean of each series on each future date.

        Returns:
            A frame with a row for each date and a column for each series, in the data's units.
        """
        return pd.DataFrame(self._future.mean, self.index, self.series, copy=True)

    def _bands(self, place: int, level: float) -> pd.DataFrame:
        y = self.y[..., place]
        table = band_table(y, level, self.index).assign(mean=self._future.mean[:, place])
        table.insert(1, "sd", (y - y[0]).std(axis=0))  # Centring makes a given value's sd exactly zero.
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:  # type: ignore[override]
        """Summarise the predictive distribution of each series on each future date.

        Args:
            level: The probability of the central band.

        Returns:
            A frame with a row for each series and date, and the columns `mean`, `sd`, `median`, `lower` and `upper`, in
            the data's units.
        """
        tables = [self._bands(place, level) for place in range(len(self.series))]
        return by_series(tables, self.series)

    def log_score(self, future: Table) -> pd.Series:
        """Return the log predictive density of rows that were observed later. Values of the scenario are left out.

        Args:
            future: The observed rows on some of the forecast's dates. They are matched by name and date.

        Returns:
            A pandas Series by date, with the joint log density of each row's free values. Higher is better.
        """
        rows = rows_on(future, self.series, self.index, "future")
        free = np.where(np.isnan(self._future.given), rows, np.nan)
        if np.isnan(free).all() and not np.isnan(rows).all():
            raise InputError("Every value of future was given to the forecast, so there is nothing to score.")
        return super().log_score(pd.DataFrame(free, self.index, self.series))

    def plot(
        self, ax: Canvas = None, *, series: object = None, kind: str = "values", history: int | None = None
    ) -> "Figure":
        """Draw fan charts of the forecast, after the last observed dates.

        Args:
            ax: The matplotlib axes to draw on, one for each series. By default a new figure is made.
            series: The name of a series, or a list of names. The default is the first six.
            kind: "values" for the series themselves, or "volatility".
            history: The number of observed dates to show. For values, the default is three times the horizon and at
                least 20.

        Returns:
            The matplotlib figure, with a panel for each series.
        """
        require_choice("kind", kind, ("values", "volatility"))
        if kind == "volatility":
            return super().plot(ax, series=series, history=history)
        panel = self._source.internals.dataset
        history = max(20, 3 * len(self.index)) if history is None else require_count("history", history)
        places = list(map(panel.position, shown_series(series, self.series)))
        shown = panel.y.iloc[-history:].copy()
        # The fan starts from the last value, so a missing one is replaced by its posterior mean.
        shown.iloc[-1] = shown.iloc[-1].fillna(
            pd.Series(self._future.paths.start.recent[:, 0].mean(axis=0), self.series)
        )
        figure, panels = canvas.panels(ax, len(places))
        for place, axes in zip(places, panels, strict=True):
            title = "forecast" if np.isnan(self._future.given[:, place]).all() else "scenario"
            plots.fan(shown.iloc[:, place], partial(self._bands, place), title, axes)
            if axes is not panels[0]:
                axes.get_legend().remove()
        return figure

    def _sections(self, level: float = 0.95) -> list[Section]:  # type: ignore[override]
        held = int(np.sum(~np.isnan(self._future.given)))
        scenario = f", given {counted(held, 'value')} ({self._future.effective:,.0f} effective paths)" if held else ""
        shown = self.series[:_MOST_PRINTED]
        scope = f" of the first {_MOST_PRINTED}" if len(shown) < len(self.series) else ""
        heading = (
            f"Forecast of {len(self.series):,} series to {label(self.index, -1)}, from {len(self.y):,} paths{scenario}."
            f"\nMedians{scope}, with their {100 * level:g}% bands."
        )
        cells = {str(name): _medians_with_bands(self._bands(place, level)) for place, name in enumerate(shown)}
        return [heading, pd.DataFrame(cells, self.index)]

    def to_dict(self, level: float = 0.95) -> Json:  # type: ignore[override]
        """Return the fit and the forecast in plain numbers and text, ready for JSON.

        Args:
            level: The probability of the central bands.

        Returns:
            The dictionary of `VARPosterior.to_dict`, with this forecast's `warnings`, the `level`, and under `forecast`
            each series' `summary` by date.
        """
        rows = {str(name): plain_rows(self._bands(place, level)) for place, name in enumerate(self.series)}
        return self._source.to_dict() | {"warnings": self.warnings, "level": level, "forecast": rows}
