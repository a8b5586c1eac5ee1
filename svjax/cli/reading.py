"""From the options about data to returns that remember how they were read."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import svjax
from svjax.cli.options import Options, read_layout, take
from svjax.errors import InputError

if TYPE_CHECKING:
    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries


def _reading(options: Options, *names: str) -> "Reading":
    from svjax.io.returns import Reading, require_scale

    require_scale(options["scale"])
    return Reading(**take(options, "prices", "scale", "since", "until", *names), layout=read_layout(options) or None)


def read_data(options: Options) -> tuple[Options, "ReadSeries"]:
    """Consume the `data` options. Return the arguments y, x and zeros of a verb, and how y was made."""
    from svjax.io.series import ReadSeries, read_with_regressors

    file, example, regressors, demean = (options.pop(name) for name in ("file", "example", "x", "demean"))
    reading = _reading(options, "column")
    if (file is None) == (example is None):
        raise InputError("Give either a FILE or --example wti.")
    if example is None:
        found = read_with_regressors(file, regressors, reading)
    elif reading.prices or reading.column or regressors or reading.layout:
        raise InputError("The example is one column of returns, so it takes no --prices, --column, --x or layout.")
    else:
        found = ReadSeries(reading.returns(svjax.load_example(example)), None, reading)
    found = found.demeaned() if demean else found
    return {"y": found.y, "x": found.x, "zeros": options.pop("zeros")}, found


def read_each(options: Options) -> dict[str, "ReadSeries | InputError"]:
    """Consume the options of a command that reads many columns. Return each one's returns, or the error it gives."""
    from svjax.io.series import ReadSeries
    from svjax.io.tables import opened

    reading, demean = _reading(options), options.pop("demean")
    found: dict[str, ReadSeries | InputError] = {}
    with opened(options.pop("file"), reading.layout or {}, options.pop("columns")) as table:
        if table.layout.values:
            reading = reading._replace(layout=(reading.layout or {}) | {"values": table.layout.values})
        for column in [table.find(name) for name in table.wanted] or table.all_numeric():
            name = table.own_name(column)
            try:
                y = reading.returns(table.values(column))
            except InputError as error:
                found[name] = error
            else:
                series = ReadSeries(y, None, reading._replace(column=name), table.caveats(column))
                found[name] = series.demeaned() if demean else series
    return found


def remembering(result: Any, series: "ReadSeries") -> Any:
    """The same result, with how its series was read and what the reader warned of."""
    fitted = result.internals
    observations = replace(fitted.observations, reading=series.reading)
    caveats = (*series.caveats, *fitted.caveats)
    return replace(result, internals=replace(fitted, observations=observations, caveats=caveats))
