"""The files that commands write. Each path is checked before the work starts."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from svjax.cli.options import Options, group
from svjax.errors import InputError, note
from svjax.runtime.writing import replacing, require_writable

PLOTS = ("volatility", "filtering", "residuals", "traces", "priors")
_PICTURES = (".png", ".pdf", ".svg")

plot = click.option("--plot", metavar="PATH", help="Draw to a .png, .pdf or .svg file.")
csv = click.option("--csv", metavar="PATH", help="Write the table as CSV.")
of_a_result = group(
    click.option("--out", metavar="PATH", help="Save the result as netCDF."),
    click.option("--report", metavar="PATH", help="Write an HTML report."),
    click.option("--summary-csv", metavar="PATH", help="Write the summary as CSV."),
    click.option("--volatility-csv", metavar="PATH", help="Write the volatility as CSV."),
    plot,
    click.option("--plot-kind", type=click.Choice(PLOTS), default=PLOTS[0], show_default=True, help="What to draw."),
)


def check_paths(paths: Options, inputs: list[str | None]) -> None:
    """Refuse an output that can't be written, or that would replace an input or another output."""
    taken = {Path(path).expanduser().resolve(): "an input" for path in inputs if path}
    for name, path in paths.items():
        if path is None:
            continue
        flag, target = f"--{name.replace('_', '-')}", Path(path).expanduser().resolve()
        if target in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[target]}. Choose another path.")
        if name == "plot" and target.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot needs a path that ends in {', '.join(_PICTURES)}, not {path}.")
        if name == "out" and target.suffix.lower() == ".csv":
            raise InputError(f"--out writes netCDF, not CSV. For {path} use --summary-csv or --volatility-csv.")
        require_writable(path)
        taken[target] = f"the file of {flag}"


def draw(path: str | None, plot: Callable[..., Any], **options: Any) -> None:
    """Save a plot, if a path is given."""
    if path is not None:
        from matplotlib.figure import Figure

        figure = plot(ax=Figure(layout="constrained"), **options)
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:], dpi=150)


def show(result: Any, as_json: bool, facts: Options | None = None, **options: Any) -> None:
    """Print a result, with any further `facts` in its JSON. Its warnings have already gone to standard error."""
    if as_json:
        click.echo(json.dumps(result.to_dict(**options) | (facts or {}), allow_nan=False))
    else:
        click.echo(result.to_text(**options))


def delivery(options: Options, *inputs: str | None) -> Callable[..., None]:
    """Consume --json and the options `of_a_result`, check the paths, and return what prints and writes a result."""
    as_json, kind = options.pop("as_json"), options.pop("plot_kind")
    paths = {name: options.pop(name) for name in ("out", "report", "summary_csv", "volatility_csv", "plot")}
    check_paths(paths, list(inputs))

    def deliver(result: Any, interrupted: bool = False) -> None:
        # Part of a run is better than nothing, but must not take the place of an earlier result.
        kept = [name for name, path in paths.items() if interrupted and path and Path(path).expanduser().exists()]
        for name in kept:
            note(f"{paths.pop(name)} is left as it was.")
        try:
            if paths.get("out"):
                result.save(paths["out"])
        finally:
            show(result, as_json, {"interrupted": True} if interrupted else {})
        for table in ("summary", "volatility"):
            if paths.get(f"{table}_csv"):
                result.to_csv(paths[f"{table}_csv"], table)
        if paths.get("report"):
            result.report(paths["report"])
        draw(paths.get("plot"), result.plot, kind=kind)

    return deliver
