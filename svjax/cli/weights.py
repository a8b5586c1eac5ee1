"""Read the portfolio that --weights gives, and the scenario of --given."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from svjax.cli.options import Options, parse_assignments
from svjax.errors import InputError, message_of

MINIMUM_VARIANCE = "minimum-variance"
# These layout flags say how a user's files are written. The others choose a part of one file.
_SPELLING = ("sep", "decimal", "encoding", "date_format", "dayfirst")


def _read(read: Callable[..., Any], path: str, series: Sequence[object], layout: Options, owner: str | None) -> Any:
    """Read a file of weights or a scenario.

    If the layout flags belong to another file, whose flag is `owner`, this file is first read without them. Only if
    that fails are the flags for separators, decimals, encodings and dates applied to it too.
    """
    names = list(map(str, series))
    if owner is None:
        return read(path, names, **layout)
    spelling = {name: layout[name] for name in _SPELLING if name in layout}
    if spelling:
        with suppress(InputError):
            return read(path, names)
    try:
        return read(path, names, **spelling)
    except InputError as error:
        message = message_of(error)
        if all(option.name in _SPELLING for option in message.options):
            raise
        raise InputError(message, f" Here such a flag would apply to {owner}, so change {path} itself.") from None


def read_weights(text: str, series: Sequence[object], layout: Options, owner: str | None = None) -> Any:
    """Return the weights of these series, from a file, a list or "equal". "minimum-variance" stays as it is."""
    import pandas as pd

    from svjax.io import positions

    if text == MINIMUM_VARIANCE:
        return text
    if text == "equal":
        return [1 / len(series)] * len(series)
    if "=" not in text or Path(text).expanduser().is_file():
        return _read(positions.read_weights, text, series, layout, owner)
    try:
        pairs = parse_assignments(text.split(","))
    except ValueError:
        raise InputError(f"--weights {text} is neither a file nor a list such as USD=0.6,JPY=0.4.") from None
    return pd.Series([value for _, value in pairs], [name for name, _ in pairs])


def read_scenario(path: str, series: Sequence[object], layout: Options, owner: str | None = None) -> Any:
    """Return the table of future values in a file."""
    from svjax.io import positions

    return _read(positions.read_scenario, path, series, layout, owner)
