"""Print a command's result and write its files. Each path is checked before any work starts."""

import json
import math
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import click

from svjax.cli import catalogue, messages
from svjax.cli.choosing import require_output, require_plot
from svjax.cli.options import Options
from svjax.core.command import ModelCommand, as_flag
from svjax.errors import InputError, message_of, note
from svjax.runtime.writing import is_same_file, replacing, require_writable

#: A function that writes one output to a path.
Writer: TypeAlias = Callable[[str], None]

STANDARD_OUTPUT = "-"
_PATHS = ("out", "csv", "summary_csv", "volatility_csv", "covariance_csv", "report", "plot")
_PICTURES = (".png", ".pdf", ".svg")


def csv(table: Callable[[], Any]) -> Writer:
    """Return a writer of a table, which is made only if it is wanted."""
    from svjax.core.display.tables import write_csv

    return lambda path: write_csv(table(), path)


def picture(draw: Callable[..., Any], kind: str | None = None) -> Writer:
    """Return a writer of the plot that `draw` makes: of this kind, or else its default one."""

    def write(path: str) -> None:
        from matplotlib.figure import Figure

        options = {} if kind is None else {"kind": kind}
        figure = draw(ax=Figure(layout="constrained"), **options)
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:], dpi=150)

    return write


def _try_each(steps: list[Callable[[], None]]) -> None:
    """Run every step, so that one output's failure doesn't lose the others. Then report each failure."""
    failures: list[Exception] = []
    for step in steps:
        try:
            step()
        except Exception as error:
            failures.append(error)
    if failures:
        # Raise an unexpected error in preference to an InputError, because it needs its traceback.
        *others, last = sorted(failures, key=lambda failure: not isinstance(failure, InputError))
        for failure in others:
            messages.current().say("Error", message_of(failure))
        raise last


class Outputs:
    """The outputs that the user asked one command for. Making this object consumes and checks their options.

    Attributes:
        paths: The path of each output that is asked for, by the name of its flag.
    """

    #: The outputs that aren't text.
    _binary: tuple[str, ...] = ("plot",)

    def __init__(self, options: Options, *inputs: str | None, renewed: str | None = None) -> None:
        """Take the options, and refuse a path that can't be written or that is one of the files in `inputs`.

        Args:
            renewed: An input file that --out may replace, although no other output may.
        """
        self._as_json = options.pop("as_json")
        self.paths = {name: path for name in _PATHS if (path := options.pop(name, None)) is not None}
        self._piped = [name for name, path in self.paths.items() if path == STANDARD_OUTPUT]
        self._check_standard_output()
        taken = {path: "an input" for path in inputs if path}
        for name, path in self.paths.items():
            if name in self._piped:
                continue
            protected = taken if renewed is None or name == "out" else {renewed: "an input"} | taken
            for other, role in protected.items():
                if is_same_file(path, other):
                    raise InputError(f"{as_flag(name)} {path} would overwrite {role}. Choose another path.")
            if name == "plot" and Path(path).suffix.lower() not in _PICTURES:
                raise InputError(f"--plot needs a path that ends in {', '.join(_PICTURES)}, not {path}.")
            if name == "out":
                self._check_out(path)
            require_writable(path)
            taken[path] = f"the file of {as_flag(name)}"

    def _check_standard_output(self) -> None:
        """Refuse two outputs that both want standard output, and a binary file that would go to a terminal."""
        takers = [f"{as_flag(name)} -" for name in self._piped]
        if self._as_json:
            takers.append("--json")
        if len(takers) > 1:
            raise InputError(f"{takers[0]} and {takers[1]} can't share standard output. Give one of them a file.")
        if set(self._piped) & set(self._binary) and sys.stdout.isatty():
            raise InputError(f"{takers[0]} would send a binary file to the terminal. Give a path, or redirect it.")

    def _check_out(self, path: str) -> None:
        """Refuse a path for --out whose suffix promises another format."""
        if Path(path).suffix.lower() == ".nc":
            raise InputError(f"This result is a table, so --out writes CSV, not netCDF. Name it other than {path}.")

    def require_offered(self, kind: ModelCommand, task: catalogue.Task) -> None:
        """Refuse a file that this kind of model can't write for the task."""
        for name in self.paths:
            require_output(name, as_flag(name), kind, task)

    def _write(self, name: str, write: Writer) -> None:
        if name not in self._piped:
            write(self.paths[name])
            return
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "output.png" if name == "plot" else "output")
            write(str(draft))
            # The bytes of a file are UTF-8, whatever the encoding of the stream. A notebook's stream takes only text.
            as_bytes = name in self._binary or hasattr(sys.stdout, "buffer")
            click.echo(draft.read_bytes() if as_bytes else draft.read_text("utf-8"), nl=False)

    def _print(self, text: Callable[[], str] | None, record: Callable[[], Options]) -> None:
        from svjax.core.display.tables import as_text

        speaker = messages.current()
        if self._as_json:
            click.echo(json.dumps(record(), allow_nan=False))
        elif text is not None and not (self._piped and speaker.quiet):
            warnings = as_text(list(speaker.about_the_data))
            click.echo(f"{warnings}\n\n{text()}" if warnings else text(), err=bool(self._piped))

    def deliver(self, text: Callable[[], str] | None, record: Callable[[], Options], **writers: Writer) -> None:
        """Print the `text`, or the `record` as JSON, and write what was asked for.

        Args:
            writers: A writer under the name of each flag. By default `csv` writes --out and --summary-csv too.
        """
        writers = {"out": writers["csv"], "summary_csv": writers["csv"]} | writers
        steps: list[Callable[[], None]] = [partial(self._write, name, writers[name]) for name in self.paths]
        # The result is saved first, and printed before the slower files are written.
        steps.insert(1 if "out" in self.paths else 0, partial(self._print, text, record))
        _try_each(steps)


class FitOutputs(Outputs):
    """The output options of a command whose result is a fit."""

    _binary = ("plot", "out")

    def __init__(self, options: Options, *inputs: str | None, renewed: str | None = None) -> None:
        self._plot_kind = options.pop("plot_kind")
        self._annualise = options.pop("annualise")
        if self._annualise is not None and not 0 < self._annualise < math.inf:
            raise InputError("--annualize must be the periods a year, such as 252.")
        super().__init__(options, *inputs, renewed=renewed)

    def _check_out(self, path: str) -> None:
        if Path(path).suffix.lower() == ".csv":
            raise InputError(f"--out writes netCDF, not CSV. For {path} use --csv or --volatility-csv.")

    def require_fit_of(self, kind: ModelCommand, model: object = None) -> None:
        """Refuse a plot or a table that this kind of fit lacks. Given the `model`, check against its options too."""
        if self._plot_kind is not None:
            require_plot(self._plot_kind, kind, model)
        self.require_offered(kind, "fit")

    def deliver_fit(self, result: Any, interrupted: bool = False) -> None:
        """Print a fit, and write what was asked for."""
        # Part of a run is better than nothing, but must not take the place of an earlier result.
        for name, path in list(self.paths.items()):
            if interrupted and name not in self._piped and Path(path).expanduser().exists():
                note(f"{self.paths.pop(name)} is left as it was.")
        self.deliver(
            result.to_text,
            lambda: result.to_dict() | ({"interrupted": True} if interrupted else {}),
            out=result.save,
            csv=result.to_csv,
            volatility_csv=csv(partial(result.volatility, annualise=self._annualise)),
            covariance_csv=csv(lambda: result.covariance()),
            report=result.report,
            plot=picture(result.plot, self._plot_kind),
        )
