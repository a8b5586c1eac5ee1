"""Load the example data that come with svjax."""

from importlib.resources import files
from typing import Literal, overload

import pandas as pd

from svjax.errors import require_choice
from svjax.io.returns import to_returns


@overload
def load_example(name: Literal["wti"] = "wti") -> pd.Series: ...


@overload
def load_example(name: str) -> pd.Series | pd.DataFrame: ...


def load_example(name: str = "wti") -> pd.Series | pd.DataFrame:
    """Load real data that come with svjax: daily log returns in percent, or quarterly US series.

    "wti" is the spot price of West Texas Intermediate crude oil from 1986 to 2019, as daily log returns. It comes from
    the US Energy Information Administration and is in the public domain.

    "ecb" is the price of a euro in six currencies from 2005 to April 2012, as daily log returns. Its source is the
    European Central Bank.

    "us" has the quarters from 1959 to 2023: the annualised growth of real GDP (GDP) and of consumer prices (INFLATION),
    the unemployment rate (UNEMPLOYMENT) and the federal funds rate (RATE). It contains information from FRED-QD
    (McCracken and Ng), which is made available under the Open Data Commons Attribution License.

    Args:
        name: "wti" (the default), "ecb" or "us".

    Returns:
        A Series for "wti", and otherwise a frame with a column for each series. The index has the dates, and all values
        are in percent.

    Examples:
        >>> len(load_example("wti"))
        8320
    """
    require_choice("example", name, ("wti", "ecb", "us"))
    with (files("svjax.io") / "data" / f"{name}.csv").open() as file:
        prices = pd.read_csv(file, index_col="date", parse_dates=True)
    if name == "us":
        growth = prices[["GDPC1", "PCECTPI"]].apply(to_returns, prices=True, scale=400)
        table = growth.join(prices[["UNRATE", "FEDFUNDS"]])
        return table.set_axis(["GDP", "INFLATION", "UNEMPLOYMENT", "RATE"], axis=1)
    return prices.apply(to_returns, prices=True, scale=100).squeeze("columns")
