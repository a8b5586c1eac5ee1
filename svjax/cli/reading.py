"""Read the data that the options name as returns, with a record of how each series was read.

One series is read as a table of one column.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import svjax
from svjax.cli import catalogue
from svjax.cli.data_options import ONE_COLUMN, read_layout
from svjax.cli.options import Options, alternatives, take
from svjax.core.command import ModelCommand, as_flag
from svjax.errors import Caveat, InputError

if TYPE_CHECKING:
    import pandas as pd

    from svjax.data.dataset import Dataset
    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries


class ReadData(NamedTuple):
    """One series or a table `y`, with how each series was read and what the reader warned of.

    The regressors `x` belong to the mean, and `w` to the log variance.
    """

    y: Any
    x: "pd.DataFrame | None"
    w: "pd.DataFrame | None"
    readings: tuple["Reading", ...]
    caveats: tuple[Caveat, ...]


class _Request(NamedTuple):
    """The columns that the user asked for, and how to turn them into returns.

    Attributes:
        x, w: The names of the regressors of the mean and of the log variance.
        categories: How many of the last regressors in `w` are numbers that stand for categories.
    """

    columns: tuple[str, ...]
    reading: "Reading"
    demean: bool
    x: tuple[str, ...]
    w: tuple[str, ...]
    categories: int

    def finished(self, series: "ReadSeries") -> "ReadSeries":
        """Return the series with its categorical regressors marked as such, and demeaned if that was asked for."""
        if series.w is not None and self.categories:
            types = dict.fromkeys(series.w.columns[-self.categories :], "category")
            series = series._replace(w=series.w.astype(types))
        return series.demeaned() if self.demean else series


def _request(options: Options) -> _Request:
    """Consume the options that choose columns and regressors, and that say how a column becomes returns."""
    from svjax.io.returns import Reading, require_scale

    require_scale(options["scale"])
    reading = Reading(**take(options, "prices", "scale", "since", "until"), layout=read_layout(options) or None)
    categories = options.pop("volatility_dummies")
    w = options.pop("volatility_x") + categories
    return _Request(options.pop("columns"), reading, options.pop("demean"), options.pop("x"), w, len(categories))


def _read_file(file: str, request: _Request, several: bool, keep_faults: bool = False) -> dict[str, Any]:
    """Return a `ReadSeries` for each chosen column of a file. With `keep_faults`, a faulty column gives its error."""
    from svjax.io.series import ReadSeries, find_regressors
    from svjax.io.tables import opened

    reading = request.reading
    found: dict[str, ReadSeries | InputError] = {}
    with opened(file, reading.layout or {}, request.columns) as table:
        if several and table.layout.values:
            reading = reading._replace(layout=(reading.layout or {}) | {"values": table.layout.values})
        regressors = find_regressors(table, request.x, request.w)
        chosen = [table.find(name) for name in table.wanted]
        if not chosen:
            chosen = table.all_numeric(besides=regressors.columns) if several else [table.only(regressors.columns)]
        for column in chosen:
            name = table.own_name(column)
            try:
                y = reading.returns(table.values(column))
            except InputError as error:
                if not keep_faults:
                    raise
                found[name] = error
                continue
            if several:
                series = ReadSeries(y, reading._replace(column=name), table.caveats(column))
            else:  # Unless the user named the column, a later file's only column will do, whatever its name.
                series = ReadSeries(y, reading._replace(column=next(iter(request.columns), None)), table.caveats())
            found[name] = request.finished(series.beside(regressors))
    return found


def _read_example(name: str, request: _Request, several: bool) -> dict[str, "ReadSeries"]:
    """Return each chosen column of the bundled data of this name."""
    from svjax.io.series import ReadSeries

    example = svjax.load_example(name)
    reading = request.reading
    if several and example.ndim == 1:
        raise InputError(f"The example {name} is one series, and this model needs several. Use --example ecb or us.")
    if not several and example.ndim > 1:
        switches = [kind.switch for kind in catalogue.OF_SEVERAL_SERIES if kind.switch]
        models = alternatives(f"{switch} {switch.example}".strip() for switch in switches)
        raise InputError(f"The example {name} has several series. Fit them together, as with svjax sample {models}.")
    if reading.prices or reading.layout or request.x or request.w:
        raise InputError("The example is ready to fit, so it takes no --prices, --x, --volatility-x or layout.")
    if not several and request.columns:
        raise InputError("The example is one column of returns, so it takes no --column.")
    columns = dict(example.items()) if several else {None: example}
    for column in request.columns:
        if column.upper() not in columns:
            raise InputError(f"The example has no column {column!r}. It has {', '.join(example)}.")
    return {
        str(column): request.finished(ReadSeries(reading.returns(columns[column]), reading._replace(column=column)))
        for column in [column.upper() for column in request.columns] or columns
    }


def _merged(tables: Sequence["pd.DataFrame | None"], index: "pd.Index") -> "pd.DataFrame | None":
    """Combine each series' rows of the regressors into one table on the dates of all the series."""
    import pandas as pd

    if tables[0] is None or len(tables) == 1:
        return tables[0]
    return pd.concat(tables).groupby(level=0).first().reindex(index)


def side_by_side(columns: dict[Any, "pd.Series"], several: bool) -> Any:
    """Return the columns as a table, or for a model of one series the only column."""
    import pandas as pd

    return pd.DataFrame(columns) if several else next(iter(columns.values()))


def read_data(options: Options, kind: ModelCommand) -> ReadData:
    """Consume all the `data` options except --zeros, and return the data for this kind of model."""
    several = kind.several_series
    file = options.pop("file")
    example = options.pop("example")
    if not several and len(options["columns"]) > 1:
        raise InputError(f"--column is given {len(options['columns'])} times. {ONE_COLUMN}")
    if (file is None) == (example is None):
        raise InputError(f"Give either a FILE or --example {'ecb or us' if several else 'wti'}.")
    for name in ("volatility_x", "volatility_dummies"):
        if several and options[name] and "volatility_x" not in catalogue.family(kind).arguments:
            raise InputError(f"{as_flag(name)} serves one series. Leave it out.")
    request = _request(options)
    found = _read_file(file, request, several) if example is None else _read_example(example, request, several)
    y = side_by_side({name: series.y for name, series in found.items()}, several)
    return ReadData(
        y,
        _merged([series.x for series in found.values()], y.index),
        _merged([series.w for series in found.values()], y.index),
        tuple(series.reading for series in found.values()),
        tuple(dict.fromkeys(caveat for series in found.values() for caveat in series.caveats)),
    )


def read_each(options: Options) -> dict[str, "ReadSeries | InputError"]:
    """Consume the data options of a batch, and return each column's returns or the error that it gives."""
    return _read_file(options.pop("file"), _request(options), several=True, keep_faults=True)


def read_future(path: str, layout: Options, fitted: "Dataset") -> Options:
    """Return the future regressors that a fit needs, as arguments of `forecast`."""
    from svjax.io.series import find_regressors
    from svjax.io.tables import opened

    x, w = fitted.regressor_names
    if not x + w:
        raise InputError("The fit has no regressors, so it takes no --x-file.")
    with opened(path, layout, words=w) as table:
        found = find_regressors(table, x, w)
    frames = {"x": (found.x, x), "volatility_x": (found.w, w)}
    return {argument: frame.set_axis(names, axis=1) for argument, (frame, names) in frames.items() if frame is not None}
