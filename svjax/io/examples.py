"""The bundled series."""

from importlib.resources import files

import pandas as pd

from svjax.errors import require_choice
from svjax.io.returns import to_returns


def load_example(name: str = "wti") -> pd.Series:
    """A real series of daily log returns, in percent.

    "wti" is the spot price of West Texas Intermediate crude oil from 1986 to 2019. It comes from
    the US Energy Information Administration and is in the public domain.

    >>> len(load_example("wti"))
    8320
    """
    require_choice("example", name, ("wti",))
    with (files("svjax.io") / "data" / f"{name}.csv").open() as file:
        prices = pd.read_csv(file, index_col="date", parse_dates=True)[name]
    return to_returns(prices, prices=True, scale=100)
