import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from svjax import InputError
from svjax.data.checks import prepare
from tests.made import dated, posterior_at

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
    assert prepare(np.sin(np.arange(70)), None, container(columns))[0].layout.regressors == ("b", "a")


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


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
def test_a_written_column_of_dates_orders_the_rows(form):
    days = DATES[60:63].strftime(form)
    backwards = X[60:63].assign(day=days.astype(int) if days[0].isdigit() else days)[::-1].reset_index(drop=True)
    np.testing.assert_allclose(means(backwards), X[60:63] @ [0.5, 1.5])


def test_regressors_on_every_day_do_not_open_the_market_at_weekends():
    daily = pd.DataFrame(np.ones((20, 2)), pd.date_range(DATES[60], periods=20), ["a", "b"])
    assert means(daily, horizon=6).index.equals(DATES[60:66])


def test_a_lone_day_first_label_is_read_like_the_rest():
    x = X.set_axis(DATES.strftime("%d/%m/%Y"))
    y = pd.Series(np.sin(np.arange(70)), x.index)
    new = prepare(y[:67], None, x[:67])[0].extended(y[67:68], x)
    assert new.y.index[-1] == "03/04/2020"
    np.testing.assert_array_equal(new.x, x[:68])


def test_a_zoned_column_keeps_its_zone():
    x = X.set_axis(pd.date_range("2024-01-08", periods=70, freq="h", tz="America/New_York", name="time"))
    y = pd.Series(np.sin(np.arange(70)), x.index)
    for table in (pl.from_pandas(x.reset_index()), pa.table(x.reset_index())):
        np.testing.assert_array_equal(prepare(y[:50], None, x[:50])[0].extended(y[50:55], table).x, x[:55])


def test_a_slice_of_the_table_that_an_array_was_cut_from_is_taken_in_order():
    x = X.reset_index(drop=True)
    old = prepare(np.sin(np.arange(40)), None, x[20:60])[0]
    np.testing.assert_array_equal(old.extended([0.1, 0.2], x[60:62]).x, x[20:62])
