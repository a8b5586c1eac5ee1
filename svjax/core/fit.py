"""What the result of every fit has, whatever its model and its method."""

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

#: What draws each plot, by its kind or its title. Each function takes the axes and then its own options.
Plots: TypeAlias = dict[str, Callable[..., "Figure"]]
#: What makes each table, by its name.
Tables: TypeAlias = dict[str, Callable[[], pd.DataFrame]]


class Assessment(NamedTuple):
    """A model's own part of a report: the title, findings in words, and a line for each prior."""

    title: str
    findings: list[str]
    priors: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Display):
    """A fitted model.

    Attributes:
        internals: The arrays behind the result, which are no part of the API.
        method: The sampler or the estimator that ran.
        converged: Whether the result can be trusted. If not, `warnings` says why.
        seed: The seed of the fit's random numbers.
        notes: What svjax decided along the way, such as falling back to another sampler.
    """

    internals: Any
    method: str
    converged: bool
    seed: int
    notes: tuple[str, ...]

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self.internals.dataset.model

    @property
    def y(self) -> Any:
        """A copy of the series or the table, with any observations that an update has added."""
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
        """The point estimates, by name."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a table with a row for each parameter, whose intervals have the probability `level`."""

    def save(self, path: FilePath) -> None:
        """Write a netCDF file for `svjax.load`, which ArviZ and xarray open too."""
        facts = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "internals"}
        with waiting("Saving"):
            write_result(self.internals, facts, path)

    def _tables(self) -> Tables:
        """Return the tables that `to_csv` can write."""
        return {"summary": lambda: self.summary().rename_axis("parameter")}

    def to_csv(self, path: FilePath, table: str = "summary") -> None:
        """Write a table as CSV: the "summary", the "volatility", or one of the model's own, such as "covariance"."""
        tables = self._tables()
        require_choice("table", table, tuple(tables))
        write_csv(tables[table](), path)

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text, ready for JSON. An undefined figure is None."""
        table = self.summary().rename(columns={"mean": "estimate", "std_err": "sd"})
        facts = {"method": self.method, "n_obs": self.n_obs, "converged": self.converged}
        return {**facts, "warnings": self.warnings, "params": plain_rows(table)}

    def _plots(self) -> Plots:
        """Return the plots that this result has, by their kind."""
        return {}

    def plot(self, kind: str = "volatility", ax: Canvas = None, **options: Any) -> "Figure":
        """Draw one of the result's plots, and return its figure.

        Args:
            kind: "volatility", the "traces" of a posterior, or one of the model's own, which its page lists.
            ax: The axes or the figure to draw on. By default there is a new figure.
            options: Those of that plot, such as `level`, `series` or `date`.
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
        """Return the model's own part of the report."""

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page with the tables, the diagnostics in words, and the plots."""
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
