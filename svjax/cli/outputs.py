"""What commands print and write. Each flag means the same everywhere, and each path is checked before the work."""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from svjax.cli import messages
from svjax.cli.commands import output_option
from svjax.cli.options import Decorator, Options, group
from svjax.errors import InputError, note
from svjax.runtime.writing import replacing, require_writable

#: Writes one output to a path.
Writer = Callable[[str], None]

STANDARD_OUTPUT = "-"
_PATHS = ("out", "csv", "summary_csv", "volatility_csv", "covariance_csv", "report", "plot")
_PICTURES = (".png", ".pdf", ".svg")
_PLOTS_OF_ONE = ("filtering", "residuals", "priors")
#: The flag that a fit needs for each plot that only one model has.
_PLOTS_OF_A_MODEL = {
    "loadings": "factors",
    "factors": "factors",
    "responses": "var",
    "decomposition": "var",
    "outliers": "outliers",
}
_PLOTS_OF_SEVERAL = ("correlation", *_PLOTS_OF_A_MODEL)


def _path(flag: str, help: str) -> Decorator:
    return output_option(flag, metavar="PATH", help=help)


def plot_kind(*kinds: str, default: str | None = None) -> Decorator:
    """The option that chooses among these plots: by default the first, or as the result likes and `default` says."""
    help = f"What to draw: {', '.join(kinds[:-1])} or {kinds[-1]}.  [default: {default or kinds[0]}]"
    return output_option(
        "--plot-kind",
        type=click.Choice(kinds),
        metavar="KIND",
        default=None if default else kinds[0],
        needs="--plot",
        help=help,
    )


def annualize(needs: str | None = None) -> Decorator:
    """The option that makes volatility annual."""
    help = "Make the volatility annual, with so many periods a year, such as 252."
    return output_option(
        "--annualize", "--annualise", "annualise", type=float, metavar="PERIODS", needs=needs, help=help
    )


as_json = output_option("--json", "as_json", is_flag=True, help="Print one JSON object.")
plot = _path("--plot", "Draw to a .png, .pdf or .svg file.")
volatility_csv = _path("--volatility-csv", "Write the volatility on each date as CSV.")
covariance_csv = _path("--covariance-csv", "Write the last or the next covariance of several series as CSV.")
tables = group(
    _path("--csv", "Write the result's table as CSV. Any PATH may be - for standard output."),
    _path("--summary-csv", "Write the table that is printed as CSV."),
)
of_a_table = group(_path("--out", "Save the result, which is a table, as CSV."), tables, as_json)
of_a_fit = group(
    _path("--out", "Save the result as netCDF, for the other commands."),
    tables,
    volatility_csv,
    annualize(needs="--volatility-csv"),
    covariance_csv,
    _path("--report", "Write an HTML report."),
    plot,
    plot_kind("volatility", "traces", *_PLOTS_OF_ONE, *_PLOTS_OF_SEVERAL),
    as_json,
)


def csv(table: Callable[[], Any]) -> Writer:
    """What writes a table, which is made only if it is wanted."""
    from svjax.core.display.tables import write_csv

    return lambda path: write_csv(table(), path)


def picture(draw: Callable[..., Any], **options: Any) -> Writer:
    """What saves a plot."""

    def write(path: str) -> None:
        from matplotlib.figure import Figure

        figure = draw(ax=Figure(layout="constrained"), **options)
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:], dpi=150)

    return write


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class Outputs:
    """The output options of one run, which it consumes and checks. `inputs` are files that must not be replaced."""

    def __init__(self, options: Options, *inputs: str | None, of_a_fit: bool = False) -> None:
        self._as_json, self._binary = options.pop("as_json"), ("plot", "out") if of_a_fit else ("plot",)
        self.paths = {name: path for name in _PATHS if (path := options.pop(name, None)) is not None}
        self._view = {name: options.pop(name) for name in ("plot_kind", "annualise") if of_a_fit}
        self._piped = [name for name, path in self.paths.items() if path == STANDARD_OUTPUT]
        if len(takers := [f"{_flag(name)} -" for name in self._piped] + ["--json"] * self._as_json) > 1:
            raise InputError(f"{takers[0]} and {takers[1]} can't share standard output. Give one of them a file.")
        if set(self._piped) & set(self._binary) and sys.stdout.isatty():
            raise InputError(f"{takers[0]} would send a binary file to the terminal. Give a path, or redirect it.")
        if self._view.get("annualise") is not None and not 0 < self._view["annualise"] < float("inf"):
            raise InputError("--annualize must be the periods a year, such as 252.")
        taken = {Path(path).expanduser().resolve(): "an input" for path in inputs if path}
        for name, path in self.paths.items():
            if name not in self._piped:
                if (target := Path(path).expanduser().resolve()) in taken:
                    raise InputError(f"{_flag(name)} {path} would overwrite {taken[target]}. Choose another path.")
                self._check_kind(name, path, of_a_fit)
                require_writable(path)
                taken[target] = f"the file of {_flag(name)}"

    @staticmethod
    def _check_kind(name: str, path: str, of_a_fit: bool) -> None:
        suffix = Path(path).suffix.lower()
        if name == "plot" and suffix not in _PICTURES:
            raise InputError(f"--plot needs a path that ends in {', '.join(_PICTURES)}, not {path}.")
        if name == "out" and of_a_fit and suffix == ".csv":
            raise InputError(f"--out writes netCDF, not CSV. For {path} use --csv or --volatility-csv.")
        if name == "out" and not of_a_fit and suffix == ".nc":
            raise InputError(f"This result is a table, so --out writes CSV, not netCDF. Name it other than {path}.")

    def require_fit_of(self, several: bool) -> None:
        """Refuse what a fit of one series, or of several, doesn't have."""
        if (kind := self._view.get("plot_kind")) in (_PLOTS_OF_ONE if several else _PLOTS_OF_SEVERAL):
            raise InputError(f"--plot-kind {kind} needs a fit of {'one' if several else 'several'} series.")
        if "covariance_csv" in self.paths and not several:
            raise InputError("--covariance-csv needs a fit of several series, as from svjax sample --factors.")

    def require_plot_of(self, model: object) -> None:
        """Refuse a plot that belongs to another model of several series."""
        flag = _PLOTS_OF_A_MODEL.get(kind := self._view["plot_kind"])
        if flag and not getattr(model, "lags" if flag == "var" else flag, None):
            raise InputError(f"--plot-kind {kind} needs a fit with --{flag}.")

    def _write(self, name: str, write: Writer) -> None:
        if name not in self._piped:
            write(self.paths[name])
            return
        with tempfile.TemporaryDirectory() as folder:
            write(str(draft := Path(folder, "output.png" if name == "plot" else "output")))
            click.echo(draft.read_bytes() if name in self._binary else draft.read_text("utf-8"), nl=False)

    def _print(self, text: Callable[[], str] | None, record: Callable[[], Options]) -> None:
        from svjax.core.display.tables import as_text

        said = messages.current()
        if self._as_json:
            click.echo(json.dumps(record(), allow_nan=False))
        elif text is not None and not (self._piped and said.quiet):
            warnings = as_text(list(said.about_the_data))
            click.echo(f"{warnings}\n\n{text()}" if warnings else text(), err=bool(self._piped))

    def deliver(self, text: Callable[[], str] | None, record: Callable[[], Options], **writers: Writer) -> None:
        """Print the `text`, or the `record` as JSON, and write what was asked for.

        Args:
            writers: By the name of their flag. That of --csv also serves --out and --summary-csv, unless they have one.
        """
        writers = {"out": writers["csv"], "summary_csv": writers["csv"]} | writers
        try:
            if "out" in self.paths:
                self._write("out", writers["out"])
        finally:
            self._print(text, record)
        for name in self.paths:
            if name != "out":
                self._write(name, writers[name])

    def deliver_fit(self, result: Any, interrupted: bool = False) -> None:
        """The same for the result of a fit."""
        self.require_plot_of(result.model)
        # Part of a run is better than nothing, but must not take the place of an earlier result.
        for name, path in list(self.paths.items()):
            if interrupted and name not in self._piped and Path(path).expanduser().exists():
                note(f"{self.paths.pop(name)} is left as it was.")
        self.deliver(
            result.to_text,
            lambda: result.to_dict() | ({"interrupted": True} if interrupted else {}),
            out=result.save,
            csv=result.to_csv,
            volatility_csv=csv(partial(result.volatility, annualise=self._view["annualise"])),
            covariance_csv=csv(lambda: result.covariance()),
            report=result.report,
            plot=picture(result.plot, kind=self._view["plot_kind"]),
        )
