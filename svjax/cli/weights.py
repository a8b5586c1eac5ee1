"""Read the portfolio that --weights gives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from svjax.cli.options import parse_assignments
from svjax.errors import InputError

MINIMUM_VARIANCE = "minimum-variance"


def read_weights(text: str, series: Sequence[object]) -> Any:
    """Return the weights of these series, from a file, a list or "equal". "minimum-variance" stays as it is."""
    import pandas as pd

    from svjax.io import weights

    if text == MINIMUM_VARIANCE:
        return text
    if text == "equal":
        return [1 / len(series)] * len(series)
    if "=" not in text or Path(text).expanduser().is_file():
        return weights.read_weights(text, list(map(str, series)))
    try:
        pairs = parse_assignments(text.split(","))
    except ValueError:
        raise InputError(f"--weights {text} is neither a file nor a list such as USD=0.6,JPY=0.4.") from None
    return pd.Series([value for _, value in pairs], [name for name, _ in pairs])
