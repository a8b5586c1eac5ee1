import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from svjax import InputError
from svjax.data.checks import prepare

DATES = pd.bdate_range("2024-01-01", periods=30)
Y = pd.Series(np.sin(np.arange(30)), DATES)
COLUMNS = {"size": np.cos(np.arange(30)), "shift": ["a", "b", "c"] * 10}


def design(w, y=Y):
    return prepare(y, None, volatility_x=w)[0].volatility_design


@pytest.mark.parametrize("container", [dict, pl.DataFrame, pa.table, lambda columns: pd.DataFrame(columns, DATES)])
def test_words_become_dummies_for_all_but_the_first(container):
    expected = pd.get_dummies(pd.DataFrame(COLUMNS, DATES), drop_first=True, dtype=float)
    pd.testing.assert_frame_equal(design(container(COLUMNS)), expected)


def test_categories_keep_their_order_and_numbers_can_be_categories():
    assert list(design(pd.Categorical(COLUMNS["shift"], ["c", "unused", "a", "b"]))) == ["x1_a", "x1_b"]
    assert list(design(pd.Series(DATES.day_of_week, DATES, "category", "day"))) == ["day_1", "day_2", "day_3", "day_4"]


def test_new_rows_take_the_fitted_categories_even_if_some_are_absent():
    fitted = prepare(Y, None, volatility_x=COLUMNS)[0]
    later = fitted.extended([0.1, 0.2], None, pl.DataFrame({"shift": ["c", "c"], "size": [1.0, 2.0]}))
    np.testing.assert_array_equal(later.volatility_design[-2:], [[1, 0, 1], [2, 0, 1]])


def test_a_date_without_its_regressor_is_missing():
    lagged = pd.Series(COLUMNS["size"], DATES).shift()
    assert prepare(Y, None, volatility_x=lagged)[0].count == 29


@pytest.mark.parametrize(
    ("w", "message"),
    [
        (np.ones(30), "'x1' is constant"),
        (pd.get_dummies(pd.Series(COLUMNS["shift"], DATES)), "'c' is constant, or a combination"),
        (["a"] * 30, "fewer than two categories"),
        (np.arange(29), "one row for each of the 30 dates"),
        (pd.Series(COLUMNS["size"], DATES.shift(1)), "volatility_x"),
        (np.append(np.arange(29), np.inf), "volatility_x.*2024-02-09"),
    ],
)
def test_bad_regressors_are_named(w, message):
    with pytest.raises(InputError, match=message):
        design(w)
