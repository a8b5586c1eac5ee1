"""What the commands need for a model of several series: its flags, its table, and a portfolio's weights."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

import svjax
from svjax.cli import options as shared
from svjax.cli.commands import data_option, model_option
from svjax.cli.options import Options, take
from svjax.cli.reading import read_each, read_reading
from svjax.errors import Caveat, InputError

if TYPE_CHECKING:
    import pandas as pd

    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries


def _factor_model(factors: int, options: Options) -> Options:
    model = svjax.FactorModel(factors, **take(options, "errors", "leverage", "constant", "zero_loadings"))
    return {"model": model, "priors": svjax.FactorPriors(loading_sd=options.pop("loading_sd", None))}


def _var_model(lags: int, options: Options) -> Options:
    if options.pop("constant") and options["no_constant"]:
        raise InputError("Give --constant or --no-constant, not both.")
    chosen = take(options, "impact", "errors", "outliers", "dynamics")
    model = svjax.VAR(lags, constant=not options.pop("no_constant"), **chosen)
    levels = options.pop("in_levels", ())
    priors = svjax.VARPriors(lag_sd=options.pop("lag_sd", None), levels=levels == ("all",) or levels or False)
    return {"model": model, "priors": priors}


#: The flag that chooses each model, and what consumes the model's own options to give `model` and `priors`.
_MODELS: dict[str, Callable[[int, Options], Options]] = {"factors": _factor_model, "var": _var_model}
#: The options that only these models have.
_OWN = ("zero_loadings", "loading_sd", "impact", "outliers", "no_constant", "lag_sd", "in_levels")
_OF_PRIORS, _OF_VOLATILITY = ("priors", "hyper", "fixed"), ("volatility_x", "volatility_dummies")

model = shared.group(
    model_option("--factors", type=int, metavar="R", help="Model the columns together, with R common factors."),
    model_option("--zero-loadings", type=click.Choice(["upper"]), help="Hold the loadings above the diagonal at 0."),
    model_option("--var", type=int, metavar="LAGS", help="Model the columns together, as a vector autoregression."),
    model_option(
        "--impact",
        type=click.Choice(["free", "triangular"]),
        help="A VAR's impact matrix. A triangular one depends on the columns' order.  [default: free]",
    ),
    model_option("--outliers", is_flag=True, help="Let some dates of a VAR be outliers."),
    model_option("--no-constant", is_flag=True, help="Leave out a VAR's constants."),
)
priors = shared.group(
    model_option("--loading-sd", type=float, help="A normal prior for loadings.  [default: normal-gamma]"),
    model_option("--lag-sd", type=float, help="A normal prior for a VAR's lags.  [default: Minnesota]"),
    model_option("--in-levels", multiple=True, metavar="NAME|all", help="A VAR's series in levels. Repeatable."),
)


def weights(more: str = "") -> shared.Decorator:
    """The option of a portfolio."""
    help = f"A portfolio of several series: a file, NAME=NUMBER,..., equal or minimum-variance.{more}"
    return data_option("--weights", metavar="WEIGHTS", help=help)


def _is_given(value: object) -> bool:
    return value is not None and value is not False and value not in ((), {})


def _refuse(options: Options, names: Sequence[str], reason: str) -> None:
    """Consume these options, none of which may be given."""
    if given := [name for name in names if _is_given(options.pop(name, None))]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}.")


def is_wanted(options: Options) -> bool:
    """Whether the flags choose a model of several series."""
    return any(options.get(flag) is not None for flag in _MODELS)


def leave_out(options: Options) -> None:
    """Consume these models' options, for a model of one series."""
    flags = " or ".join(f"--{flag}" for flag in _MODELS)
    _refuse(options, (*_MODELS, *_OWN), f"belongs to a model of several series. Add {flags}")


def read_model(options: Options) -> Options:
    """Consume the options of every model, and return the arguments `model` and `priors`."""
    flag = next(flag for flag in _MODELS if options[flag] is not None)
    found = _MODELS[flag](options.pop(flag), options)
    _refuse(options, (*_MODELS, *_OWN, *shared.MODEL), f"doesn't go with --{flag}. Leave it out")
    _refuse(options, _OF_PRIORS, f"serves one series. Leave it out, or set the priors of --{flag} in Python")
    return found


class ReadTable(NamedTuple):
    """Several series, with how each was read, what the reader warned of, and their regressors."""

    y: "pd.DataFrame"
    x: "pd.DataFrame | None"
    readings: tuple["Reading", ...]
    caveats: tuple[Caveat, ...]


def _read_example(name: str, options: Options) -> dict[str, "ReadSeries | InputError"]:
    from svjax.io.series import ReadSeries

    table, columns, demean = svjax.load_example(name), options.pop("columns"), options.pop("demean")
    reading = read_reading(options)
    found: dict[str, ReadSeries | InputError] = {}
    take(options, "file", *_OF_VOLATILITY)
    if table.ndim == 1:
        raise InputError(f"The example {name} is one series, and this model needs several. Use --example ecb or us.")
    if reading.prices or reading.layout or options.pop("x"):
        raise InputError("The example is ready to fit, so it takes no --prices, --x or layout.")
    for column in columns or table:
        if column.upper() not in table:
            raise InputError(f"The example has no column {column!r}. It has {', '.join(table)}.")
        series = ReadSeries(reading.returns(table[column.upper()]), reading._replace(column=column.upper()))
        found[column.upper()] = series.demeaned() if demean else series
    return found


def read_table(options: Options) -> ReadTable:
    """Consume the `data` options, but for --zeros."""
    import pandas as pd

    example, options["columns"] = options.pop("example"), options.pop("column")
    if (options["file"] is None) == (example is None):
        raise InputError("Give either a FILE, or --example ecb or us.")
    _refuse(dict(options), _OF_VOLATILITY, "serves one series. Leave it out")
    found, columns = read_each(options) if example is None else _read_example(example, options), {}
    for name, series in found.items():
        if isinstance(series, InputError):
            raise series
        columns[name] = series
    y = pd.DataFrame({name: series.y for name, series in columns.items()})
    parts = [series.x for series in columns.values() if series.x is not None]
    x = pd.concat(parts).groupby(level=0).first().reindex(y.index) if parts else None
    caveats = dict.fromkeys(caveat for series in columns.values() for caveat in series.caveats)
    return ReadTable(y, x, tuple(series.reading for series in columns.values()), tuple(caveats))


def arguments(options: Options) -> tuple[Options, ReadTable]:
    """Consume all remaining options, and return them as a verb's arguments, with how the table was read."""
    found, table = read_model(options), read_table(options)
    return found | {"y": table.y, "x": table.x} | take(options, *options), table


def read_weights(text: str, series: Sequence[object]) -> Any:
    """The weights that --weights gives. "minimum-variance" stays as it is."""
    import pandas as pd

    from svjax.io import weights

    if text in ("equal", "minimum-variance"):
        return [1 / len(series)] * len(series) if text == "equal" else text
    if "=" not in text or Path(text).expanduser().is_file():
        return weights.read_weights(text, list(map(str, series)))
    try:
        pairs = [(name.strip(), float(value)) for name, _, value in (part.rpartition("=") for part in text.split(","))]
    except ValueError:
        raise InputError(f"--weights {text} is neither a file nor a list such as USD=0.6,JPY=0.4.") from None
    return pd.Series([value for _, value in pairs], [name for name, _ in pairs])
