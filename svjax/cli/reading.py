"""From the options about data to returns that remember how they were read."""

from typing import TYPE_CHECKING

import svjax
from svjax.cli.options import ONE_COLUMN, Options, read_layout, take
from svjax.errors import InputError

if TYPE_CHECKING:
    from svjax.data.observations import Observations
    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries


def read_reading(options: Options, *names: str) -> "Reading":
    """Consume the options that say how a column becomes returns, and these further ones."""
    from svjax.io.returns import Reading, require_scale

    require_scale(options["scale"])
    return Reading(**take(options, "prices", "scale", "since", "until", *names), layout=read_layout(options) or None)


def _regressor_names(options: Options) -> tuple[tuple[str, ...], tuple[str, ...], int]:
    """Consume the `regressors` options. Return x's names, w's, and how many of w's last are to be categories."""
    categories = options.pop("volatility_dummies")
    return options.pop("x"), options.pop("volatility_x") + categories, len(categories)


def _finished(series: "ReadSeries", categories: int, demean: bool) -> "ReadSeries":
    if series.w is not None and categories:
        series = series._replace(w=series.w.astype(dict.fromkeys(series.w.columns[-categories:], "category")))
    return series.demeaned() if demean else series


def read_data(options: Options) -> tuple[Options, "ReadSeries"]:
    """Consume the `data` options. Return a verb's arguments about the data, and how y was made."""
    from svjax.io.series import ReadSeries, read_with_regressors

    if len(columns := options["column"]) > 1:
        raise InputError(f"--column is given {len(columns)} times. {ONE_COLUMN}")
    options["column"] = columns[0] if columns else None
    file, example, demean = (options.pop(name) for name in ("file", "example", "demean"))
    reading, (x, w, categories) = read_reading(options, "column"), _regressor_names(options)
    if (file is None) == (example is None):
        raise InputError("Give either a FILE or --example wti.")
    if example is None:
        found = read_with_regressors(file, reading, x, w)
    elif reading.prices or reading.column or x or w or reading.layout:
        raise InputError(
            "The example is one column of returns, so it takes no --prices, --column, --x, --volatility-x or layout."
        )
    elif (y := svjax.load_example(example)).ndim > 1:
        raise InputError(
            f"The example {example} has several series. Fit them together, as with svjax sample --factors 2."
        )
    else:
        found = ReadSeries(reading.returns(y), reading)
    found = _finished(found, categories, demean)
    return {"y": found.y, "x": found.x, "volatility_x": found.w, "zeros": options.pop("zeros")}, found


def read_each(options: Options) -> dict[str, "ReadSeries | InputError"]:
    """Consume the options of a command that reads many columns. Return each one's returns, or the error it gives."""
    from svjax.io.series import ReadSeries, find_regressors
    from svjax.io.tables import opened

    reading, demean, (x, w, categories) = read_reading(options), options.pop("demean"), _regressor_names(options)
    found: dict[str, ReadSeries | InputError] = {}
    with opened(options.pop("file"), reading.layout or {}, options.pop("columns")) as table:
        if table.layout.values:
            reading = reading._replace(layout=(reading.layout or {}) | {"values": table.layout.values})
        regressors = find_regressors(table, x, w)
        chosen = [table.find(name) for name in table.wanted]
        for column in chosen or table.all_numeric(besides=regressors.columns):
            name = table.own_name(column)
            try:
                y = reading.returns(table.values(column))
            except InputError as error:
                found[name] = error
            else:
                series = ReadSeries(y, reading._replace(column=name), table.caveats(column))
                found[name] = _finished(series.beside(regressors), categories, demean)
    return found


def read_future(path: str, layout: Options, fitted: "Observations") -> Options:
    """The future regressors that a fit needs, as arguments of `forecast`."""
    from svjax.io.series import find_regressors
    from svjax.io.tables import opened

    x, w = fitted.regressor_names
    if not x + w:
        raise InputError("The fit has no regressors, so it takes no --x-file.")
    with opened(path, layout, words=w) as table:
        found = find_regressors(table, x, w)
    frames = {"x": (found.x, x), "volatility_x": (found.w, w)}
    return {argument: frame.set_axis(names, axis=1) for argument, (frame, names) in frames.items() if frame is not None}
