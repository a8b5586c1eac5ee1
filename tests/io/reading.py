"""What the reader's tests share."""

import io

import numpy as np
import pandas as pd

import svjax

MONTHS = pd.date_range("1991-01-01", periods=36, freq="MS")
QUARTERS = pd.date_range("1991-01-01", periods=12, freq="QS")
YEARS = pd.date_range("1991-01-01", periods=12, freq="YS")
DAYS = pd.bdate_range("2021-01-04", periods=40)


def stream(content):
    return io.BytesIO(content if isinstance(content, bytes) else content.encode())


def read(content, column=None, **options):
    return svjax.read_series(stream(content), column, **options)


def table(content, **options):
    return svjax.read_table(stream(content), **options)


def prices(dates, seed=0):
    walk = np.random.default_rng(seed).normal(0, 0.01, len(dates)).cumsum()
    return pd.Series((100 * np.exp(walk)).round(2), dates)


def lines(header, series, row):
    """A file with this header, and a `row(date, value)` for each entry."""
    return "".join(f"{line}\n" for line in [header] * bool(header) + [row(*entry) for entry in series.items()])


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found, expected)
