"""What the posteriors of all models of several series have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from svjax.core.bands import band_table, drawn_spread
from svjax.core.display import joint_plots, plots
from svjax.core.display.plots import Canvas
from svjax.core.display.report import Report, describe_chains, write_report
from svjax.core.display.tables import Json, Section, plain_rows, write_csv
from svjax.core.fit import Fit, describe_run, summarise_draws
from svjax.core.joint.covariances import Covariance
from svjax.core.joint.draws import JointDraws
from svjax.core.storage.inference_data import for_arviz
from svjax.core.storage.results import joint_groups, write_joint
from svjax.data.containers import Numbers
from svjax.data.tables import Table
from svjax.errors import (
    Caveat,
    ConvergenceWarning,
    InputError,
    announce,
    either_spelling,
    require_choice,
    require_options,
)
from svjax.runtime.backend import computing
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_UPDATED = "After the update: "


@dataclass(frozen=True, eq=False, repr=False)
class JointPosterior(Fit):
    """Draws from the posterior of a model of several series.

    Attributes:
        notes: What svjax decided along the way.
        converged: Whether the quantities of `diagnostics()` have 100 effective draws a chain and an R-hat below 1.01.
            One in fifty may reach 1.03, as some of many do by chance.
    """

    internals: JointDraws

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self.internals.panel.model

    @property
    def priors(self) -> Any:
        """The priors."""
        return self.internals.priors

    @property
    def y(self) -> pd.DataFrame:
        """The table."""
        return self.internals.panel.y.copy()

    @property
    def n_obs(self) -> int:
        """The number of values that aren't missing."""
        return self.internals.panel.count

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws [chains, draws, ...], with the series in the order of the columns."""
        return self.internals.draws

    @property
    def paths(self) -> dict[str, np.ndarray]:
        """Draws [chains, kept, ..., dates] of each path by name, in single precision."""
        return self.internals.paths

    @property
    def path_stride(self) -> int:
        """The paths belong to `draws[name][:, ::path_stride]`. With `keep_paths=True` the stride is 1."""
        return self.internals.path_stride

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """The sampler's own figures, such as acceptance rates, each [chains, draws]."""
        return self.internals.stats

    @property
    def params(self) -> pd.Series:
        """The posterior means, under names such as "phi[USD]"."""
        parts = [pd.Series(draws.mean(axis=(0, 1)), names) for names, draws in map(self.internals.named, self.draws)]
        return pd.concat(parts).rename("mean")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each number of each parameter, with the columns of `Posterior.summary`."""
        with waiting("Summarising the draws"):
            return pd.concat(summarise_draws(*self.internals.named(name), level) for name in self.draws)

    def diagnostics(self, level: float = 0.95) -> pd.DataFrame:
        """The same table for the quantities that `converged` is judged on."""
        with waiting("Summarising the draws"):
            return pd.concat(summarise_draws(*group, level) for group in self.internals.identified())

    def volatility(
        self,
        series: object = None,
        level: float = 0.95,
        *,
        annualise: float | bool | None = None,
        annualize: float | bool | None = None,
    ) -> pd.DataFrame:
        """The mean, median and central band of one series' volatility on each date, or else the mean of every series.

        Args:
            annualise: The periods a year, such as 252, or True to count them from the dates.
        """
        fitted = self.internals
        factor = fitted.panel.time.annual_factor(either_spelling(annualise, annualize))
        if series is not None:
            variances = fitted.between(unit := fitted.unit(series), unit)
            return drawn_spread(np.log(variances), level).table(fitted.dates) * factor
        with waiting("Summarising the paths"):
            means = [np.sqrt(fitted.between(unit, unit)).mean(axis=0) for unit in np.eye(len(fitted.panel.names))]
        return pd.DataFrame(np.transpose(means), fitted.dates, fitted.panel.names) * factor

    def _position(self, date: object) -> int:
        """That of a date among those that have a covariance."""
        fitted = self.internals
        if (position := fitted.panel.date(date) - fitted.presample) < 0:
            raise InputError(
                f"date={date!r} only supplies lags. Use {fitted.panel.time.name(fitted.presample)} or later."
            )
        return position

    def _square(self, measure: Callable[[Covariance], np.ndarray], date: object) -> pd.DataFrame:
        names = self.internals.panel.names
        return pd.DataFrame(measure(self.internals.covariance_on(self._position(date))), names, names)

    def covariance(self, date: object = None) -> pd.DataFrame:
        """The posterior mean of the covariance on a date, or on the first one after it. By default on the last."""
        return self._square(Covariance.mean, date)

    def correlation(self, date: object = None) -> pd.DataFrame:
        """The posterior mean of each correlation on a date. By default on the last."""
        return self._square(Covariance.mean_correlation, date)

    def correlation_path(self, a: object, b: object, level: float = 0.95) -> pd.DataFrame:
        """The mean, median and central band of two series' correlation on each date."""
        between, (first, second) = self.internals.between, map(self.internals.unit, (a, b))
        paths = between(first, second) / np.sqrt(between(first, first)) / np.sqrt(between(second, second))
        return band_table(paths, level, self.internals.dates)

    def update(self, y: Table, *, x: Numbers | None = None) -> Self:
        """A new result that has seen the rows y, which follow the fitted ones. It warns when a refit is due."""
        old = self.internals
        panel = old.panel.extended(y, x)
        announce(new := panel.sequel_caveats(len(old.panel.y)))
        with computing("Updating"):
            later, note, doubts = old.updated(panel)
        announce(doubts := [Caveat(kind, _UPDATED + message) for kind, message in doubts])
        # Each update speaks for all the rows since the fit, so its words replace those of the one before.
        caveats = (*(caveat for caveat in old.caveats if not caveat.message.startswith(_UPDATED)), *new, *doubts)
        converged = not any(caveat.kind is ConvergenceWarning for caveat in caveats)
        notes = (*(self.notes[:-1] if old.panel.added else self.notes), note)
        return replace(self, internals=replace(later, caveats=caveats), converged=converged, notes=notes)

    def _only_for_one_series(self, what: str, remedy: str) -> InputError:
        return InputError(f"{what} serves one series, not a {type(self.model).__name__}. {remedy}")

    def log_evidence(self, *_: object, **__: object) -> NoReturn:
        """Not for several series. Compare their models by the log scores of `svjax.backtest`."""
        raise self._only_for_one_series("The evidence", "Compare the log scores of svjax.backtest(table, model).")

    def filter(self, *_: object, **__: object) -> NoReturn:
        """Not for several series. `svjax.backtest` shows what could be known on each date."""
        raise self._only_for_one_series("The exact filter", "For one-step forecasts, use svjax.backtest(table, model).")

    def residuals(self, *_: object, **__: object) -> NoReturn:
        """Not for several series. `svjax.backtest` checks their forecasts."""
        raise self._only_for_one_series("residuals()", "To check the forecasts, use svjax.backtest(table, model).")

    def _chosen(self, series: object) -> Sequence[object]:
        """The series that a plot shows: one, a list of them, or by default the first few."""
        if series is None:
            return list(self.internals.panel.names[:_MOST_PANELS])
        return series if isinstance(series, list) and series else [series]

    def _plot_volatility(self, ax: Canvas, series: object = None, level: float = 0.95) -> "Figure":
        tables = {f"{name}: volatility": self.volatility(name, level) for name in self._chosen(series)}
        return joint_plots.bands(tables, level, ax, floor=0)

    def _plot_correlation(self, ax: Canvas, date: object = None) -> "Figure":
        panel = self.internals.panel
        return joint_plots.heat_map(self.correlation(date), f"correlation on {panel.time.name(panel.date(date))}", ax)

    def _plot_correlation_path(self, ax: Canvas, series: object = None, level: float = 0.95) -> "Figure":
        pair = list(self.internals.panel.names[:2]) if series is None else series
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"This plot needs the names of two series, as in series=[a, b], not {series!r}.")
        title = f"correlation of {pair[0]} and {pair[1]}"
        return joint_plots.bands({title: self.correlation_path(pair[0], pair[1], level)}, level, ax)

    def _plot_traces(self, ax: Canvas) -> "Figure":
        ess, draws = self.diagnostics()["ess_bulk"], self.internals.compared()
        return plots.traces({name: draws[name] for name in ess.sort_values().index[:_MOST_PANELS]}, ax)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        """What draws each kind of plot that this result has."""
        return {
            "volatility": self._plot_volatility,
            "correlation": self._plot_correlation,
            "correlation_path": self._plot_correlation_path,
            "traces": self._plot_traces,
        }

    def plot(self, kind: str = "volatility", ax: Canvas = None, **options: Any) -> "Figure":
        """Draw "volatility" (series=), "correlation" (date=), "correlation_path" (series=[a, b]), the "traces" of the
        slowest quantities, or one of the model's own plots.
        """
        require_choice("kind", kind, tuple(self._plots()))
        require_options(options, self._plots()[kind], f"the plot {kind!r}")
        return self._plots()[kind](ax, **options)

    @abstractmethod
    def _assessment(self) -> tuple[str, list[str], list[str]]:
        """For the report: its title, findings in words, and a line for each prior."""

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page with the tables, the diagnostics in words, and the plots."""
        require_writable(path)
        with waiting("Writing the report"):
            title, findings, priors = self._assessment()
            findings = [describe_chains(self.diagnostics().dropna(), self.converged), *findings]
            pictures = {kind.replace("_", " ").capitalize(): draw for kind, draw in self._plots().items()}
            write_report(Report(title, self.warnings, self._sections(), findings, pictures, priors, self.seed), path)

    def to_arviz(self, *, paths: bool = False) -> Any:
        """The draws for ArviZ, with named dimensions. The paths are in the group latent.

        Args:
            paths: Put them in the posterior group, and keep only the draws that have them.
        """
        return for_arviz(joint_groups(self.internals, paths))

    def _write(self, facts: dict[str, object], path: FilePath) -> None:
        write_joint(self.internals, facts, path)

    def _tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """What makes each table that `to_csv` writes."""
        return {
            "summary": lambda: self.summary().rename_axis("parameter"),
            "volatility": self.volatility,
            "covariance": self.covariance,
            "correlation": self.correlation,
        }

    def to_csv(self, path: FilePath, table: str = "summary") -> None:
        """Write the "summary", each series' "volatility", the last "covariance" or "correlation", or a model's own."""
        require_choice("table", table, tuple(self._tables()))
        write_csv(self._tables()[table](), path)

    def to_dict(self) -> Json:
        """The fit in plain numbers and text, ready for JSON, with the last date's covariance."""
        covariance = self.covariance().rename(index=str, columns=str)
        return super().to_dict() | {"series": list(covariance), "covariance": plain_rows(covariance)}

    @abstractmethod
    def _body(self) -> list[Section]:
        """The printed summary below its head."""

    def _sections(self) -> list[Section]:
        panel, time = self.internals.panel, self.internals.panel.time
        span = "" if time.dates is None else f", {time.name(0)} to {time.name(-1)}"
        missing = f", {panel.y.size - panel.count:,} values missing" * (panel.count < panel.y.size)
        head = f"{len(panel.names):,} series on {len(panel.y):,} dates{span}{missing}; {self.model.describe()}"
        run = describe_run(self.method, self.internals.shape, self.converged)
        return ["\n".join([head, run, *self.notes]), *self._body()]
