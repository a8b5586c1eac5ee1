"""The base class of every fit's result, whatever its model and its method."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd

from svjax.core.display.canvas import Canvas
from svjax.core.display.report import Report, write_report
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows, write_csv
from svjax.core.storage.results import write_result
from svjax.errors import DataWarning, require_choice, require_options
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The function that draws each plot, by the plot's kind or title. It takes the axes and then the plot's options.
Plots: TypeAlias = dict[str, Callable[..., "Figure"]]
#: The function that makes each table, by the table's name.
Tables: TypeAlias = dict[str, Callable[[], pd.DataFrame]]


class Assessment(NamedTuple):
    """The part of a report that depends on the model: the title, the findings in words, and a line for each prior."""

    title: str
    findings: list[str]
    priors: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Display):
    """A fitted model.

    Attributes:
        internals: The arrays behind the result, which are no part of the API.
        method: The name of the sampler or the estimator that ran.
        converged: Whether the result can be trusted. If not, `warnings` says why.
        seed: The seed of the fit's random numbers.
        notes: Sentences on what svjax decided along the way, such as falling back to another sampler.
    """

    internals: Any
    method: str
    converged: bool
    seed: int
    notes: tuple[str, ...]

    @property
    def model(self) -> Any:
        """The model that was fitted, such as a `Model` or a `VAR`."""
        return self.internals.dataset.model

    @property
    def y(self) -> Any:
        """A copy of the data, as a Series [T] or a frame [T, m], with any observations that an update has added."""
        return self.internals.dataset.y.copy()

    @property
    def n_obs(self) -> int:
        """The number of observations in the likelihood."""
        return self.internals.dataset.count

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that the fit raised."""
        return [caveat.message for caveat in self.internals.caveats]

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The point estimates, as a Series that is indexed by the parameters' names."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the estimates of the parameters.

        Args:
            level: The probability of the intervals, by default 0.95.

        Returns:
            A frame with a row for each parameter.
        """

    def save(self, path: FilePath) -> None:
        """Save the result with its data, as a netCDF file that `svjax.load`, ArviZ and xarray can open.

        Args:
            path: The file to write, such as "fit.nc". An existing file is replaced once the new one is complete.
        """
        facts = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "internals"}
        with waiting("Saving"):
            write_result(self.internals, facts, path)

    def _tables(self) -> Tables:
        """Return the tables that `to_csv` can write."""
        return {"summary": lambda: self.summary().rename_axis("parameter")}

    def to_csv(self, path: FilePath, table: str = "summary") -> None:
        """Write one of the result's tables to a CSV file.

        Args:
            path: The file to write. An existing file is replaced.
            table: "summary" (the default) or "volatility". A fit of several series also has "covariance" and
                "correlation", for the last date. A `FactorPosterior` adds "loadings", "factors" and "explained", and a
                `VARPosterior` adds "coefficients", "responses", "decomposition" and "outliers".
        """
        tables = self._tables()
        require_choice("table", table, tuple(tables))
        write_csv(tables[table](), path)

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text, ready for JSON.

        Returns:
            A dictionary with `method`, `n_obs`, `converged`, `warnings` and `params`. The last holds each parameter's
            row of `summary()`, with the point estimate as `estimate` and its uncertainty as `sd`. An undefined number
            is None.
        """
        table = self.summary().rename(columns={"mean": "estimate", "std_err": "sd"})
        facts = {"method": self.method, "n_obs": self.n_obs, "converged": self.converged}
        return {**facts, "warnings": self.warnings, "params": plain_rows(table)}

    def _plots(self) -> Plots:
        """Return the plots that this result has, by their kind."""
        return {}

    def plot(self, kind: str = "volatility", ax: Canvas = None, **options: Any) -> "Figure":
        """Draw one of the result's plots.

        Args:
            kind: "volatility" (the default), or a posterior's "traces". A fit of several series also has "correlation"
                and "correlation_path". A `FactorPosterior` adds "loadings" and "factors". A `VARPosterior` adds
                "responses", "decomposition" and, if its model has them, "outliers".
            ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
            **options: The options of that plot, such as a band's `level`, the `series` to show, or a `date`.

        Returns:
            The matplotlib figure.
        """
        plots = self._plots()
        require_choice("kind", kind, tuple(plots))
        require_options(options, plots[kind], f"the plot {kind!r}")
        return plots[kind](ax, **options)

    def _pictures(self) -> Plots:
        """Return the plots of the report, by their title."""
        return {kind.replace("_", " ").capitalize(): draw for kind, draw in self._plots().items()}

    @abstractmethod
    def _convergence_in_words(self) -> str:
        """Return the report's sentence on whether the fit can be trusted."""

    @abstractmethod
    def _assessment(self) -> Assessment:
        """Return the part of the report that depends on the model."""

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page with the summary, the diagnostics in words, and the plots.

        Args:
            path: The file to write, such as "fit.html". An existing file is replaced.
        """
        require_writable(path)
        with waiting("Writing the report"):
            title, findings, priors = self._assessment()
            findings = [self._convergence_in_words(), *findings]
            page = Report(title, self.warnings, self._sections(), findings, self._pictures(), priors, self.seed)
            write_report(page, path)

    @abstractmethod
    def _describe_method(self) -> list[str]:
        """Return the lines of the summary's head that say how the model was fitted."""

    def _body(self) -> list[Section]:
        """Return the printed summary below its head."""
        return [format_table(self.summary())]

    def _sections(self) -> list[Section]:
        subject = f"{self.internals.dataset.describe()}; {self.model.describe()}"
        return ["\n".join([subject, *self._describe_method(), *self.notes]), *self._body()]

    def _data_warnings(self) -> list[str]:
        return [caveat.message for caveat in self.internals.caveats if caveat.kind is DataWarning]
