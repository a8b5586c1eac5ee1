import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from svjax import InputError
from svjax.series.checks import prepare
from tests.results.made import dated, posterior_at

DATES = pd.bdate_range("2020-01-01", periods=70)
X = pd.DataFrame(np.random.default_rng(0).normal(size=(70, 2)), DATES, ["a", "b"])
VALUES = {"mu": -9.0, "phi": 0.9, "sigma": 0.3, "a": 0.5, "b": 1.5}
CONTAINERS = [pd.DataFrame, pl.DataFrame, pa.table, dict]


def means(x, horizon=3):
    return posterior_at(VALUES, x=X[:60]).forecast(horizon, x=x, simulations=1000).returns()["mean"]


@pytest.mark.parametrize("container", CONTAINERS)
def test_columns_are_matched_by_name_and_rows_by_a_column_of_dates(container):
    expected, columns = X[60:63] @ [0.5, 1.5], {name: X[name].to_numpy() for name in ("b", "a")}
    np.testing.assert_allclose(means(container({name: values[60:63] for name, values in columns.items()})), expected)
    if container is not pd.DataFrame:
        backwards = {name: values[::-1].copy() for name, values in (columns | {"day": DATES.to_numpy()}).items()}
        np.testing.assert_allclose(means(container(backwards)), expected)
    assert prepare(np.sin(np.arange(70)), None, container(columns))[0].regressors == ("b", "a")


def test_future_rows_are_matched_by_date_or_refused():
    for x in (X[60:63][::-1], X):
        np.testing.assert_allclose(means(x), X[60:63] @ [0.5, 1.5])
    with_holiday = X.iloc[[60, 62, 63]]
    assert means(with_holiday).index.equals(with_holiday.index)
    for x in (X[59:62], X[67:70]):
        with pytest.raises(InputError, match="x has no row for"):
            means(x)


def test_numbered_rows_are_matched_by_their_numbers():
    y, x = pd.Series(np.sin(np.arange(70))), X.reset_index(drop=True)
    old = prepare(y[:60], None, x[:60])[0]
    np.testing.assert_array_equal(old.extended(y[60:], x[60:][::-1]).x, x)
    np.testing.assert_array_equal(old.extended(y[60:], x[60:].reset_index(drop=True)).x, x)
    with pytest.raises(InputError, match="no row for position 69"):
        old.extended(y[60:], x[59:69])


def test_true_and_false_are_one_and_zero():
    dummies = pd.get_dummies(DATES.day_name(), drop_first=True).set_axis(DATES)
    np.testing.assert_array_equal(prepare(dated(np.sin(np.arange(70))), None, dummies)[0].x, dummies.astype(float))
