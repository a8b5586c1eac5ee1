"""A user's table made into checked arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import svjax
from svjax import InputError
from svjax.models.factor.family import prepare

MODEL = svjax.FactorModel(1)
DATES = pd.bdate_range("2020-01-01", periods=120, name="date")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 5)), DATES, list("abcde"))


def checked(table, zeros="auto", model=MODEL):
    return prepare(table, model, zeros=zeros, estimating=True)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda t: t, lambda t: t.to_dict("list"), pd.DataFrame.to_records]
)
def test_named_columns_of_any_library_keep_their_names_and_dates(convert):
    panel, caveats = checked(convert(TABLE if convert is pd.DataFrame.to_records else TABLE.reset_index()))
    np.testing.assert_array_equal(panel.values, TABLE)
    assert (list(panel.names), list(panel.time.dates), caveats) == (list("abcde"), list(DATES), [])


def test_arrays_are_numbered():
    for given in (TABLE.to_numpy(), TABLE.to_numpy().tolist()):
        panel = checked(given)[0]
        np.testing.assert_array_equal(panel.values, TABLE)
        assert panel.position(3) == 3


def test_series_on_different_dates_lose_no_row_and_nothing_is_filled_in():
    parts = {"late": TABLE["a"][50:], "early": TABLE["b"][:80], "holidays": TABLE["c"].drop(DATES[5::7])}
    panel = checked(parts)[0]
    assert list(panel.y.index) == list(DATES)
    for name, part in parts.items():
        pd.testing.assert_series_equal(
            pd.Series(panel.values[:, panel.position(name)], DATES).dropna(), part, check_names=False, check_freq=False
        )


WIDE = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 50))).add_prefix("s")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(f=TABLE["b"]), "column f repeats b"),
        (TABLE.assign(f=(3 - 1000 * TABLE["b"])[40:]), "column f repeats b"),
        (TABLE.assign(f=TABLE["a"] + TABLE["d"]), "column f is a combination of a, d,"),
        (TABLE.assign(f=TABLE["a"] + TABLE["d"], b=TABLE["b"][:60], c=TABLE["c"][60:]), "f is a combination of a, d,"),
        (WIDE.assign(copy=WIDE["s2"]), "column copy repeats s2"),
        (WIDE.assign(total=WIDE["s2"] - WIDE["s30"]), "total is a combination of s2, s30,"),
        (TABLE.assign(c=2.5), "constant in c"),
        (TABLE.assign(b=np.nan, e=np.nan), "no values for b, e"),
        (TABLE.assign(b=TABLE["b"][:4]), "too few observations of b"),
        (TABLE.assign(d=TABLE["d"].mask(DATES == "2020-01-03", np.inf)), "'d' of y is infinite at 2020-01-03"),
        (TABLE.assign(d="text"), "column 'd' of y must hold"),
        (TABLE.assign(d=1e200 * TABLE["d"]), "Rescale the series 'd'"),
        (TABLE.set_axis(list("abcda"), axis=1), "name 'a' twice"),
        (TABLE[::-1], "newest first"),
        (TABLE[:0], "no values for a"),
        (TABLE["a"], r"one series.*svjax.sample\(y, svjax.Model\(\)\)"),
        (np.zeros((20, 3, 2)), "a row for each date"),
        ("prices.csv", "svjax.read_table"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused_by_name(table, message):
    with pytest.raises(InputError, match=message):
        checked(table)


def test_more_series_than_dates_and_nearly_equal_ones_pass():
    assert checked(WIDE)[0].values.shape == (30, 50)
    assert not checked(TABLE.assign(f=TABLE["a"] + 1e-3 * TABLE["b"].to_numpy()[::-1]))[1]


def test_each_doubt_about_the_columns_is_one_warning_with_their_names():
    idle = TABLE["a"].mask(np.arange(120) % 3 == 0, 0)
    table = TABLE.assign(a=idle, b=100 + TABLE["b"].cumsum(), c=50 + TABLE["c"].cumsum(), d=TABLE["d"] + 2)
    table.loc["2020-01-06", "e"] = -70
    panel, (zeros, prices, mean, split) = checked(table)
    assert "far out in e at 2020-01-06" in split.message
    assert "zero in a (missing)" in zeros.message
    assert "like prices in b, c:" in prices.message
    assert "far from zero in d," in mean.message
    assert np.isnan(panel.values).sum(axis=0).tolist() == [40, 0, 0, 0, 0]
    assert len(checked(table, "missing", svjax.FactorModel(1, constant=True, errors="t"))[1]) == 1


@pytest.mark.parametrize("periods", [False, True])
def test_a_date_that_covers_several_rows_gets_a_note(periods, caplog):
    quarters = pd.date_range("1990-01-01", periods=120, freq="QS")
    panel = checked(TABLE.set_axis(quarters.to_period("Q") if periods else quarters))[0]
    for date in ("1991Q1", "1991-01-01", quarters[4], 4, None):
        panel.note_loose_date(date, panel.date(date))
    assert not caplog.text
    assert panel.date("1991") == 4
    panel.note_loose_date("1991", 4)
    assert "covers 4 dates, and the first is used: 1991" in caplog.text
    with pytest.raises(InputError, match='For the year, write "1991"'):
        panel.date(1991)


def test_a_row_number_that_is_also_a_year_gets_a_note(caplog):
    days = pd.bdate_range("2001-01-01", periods=2100)
    panel = checked(pd.DataFrame(np.random.default_rng(0).normal(size=(2100, 3)), days))[0]
    panel.note_loose_date(2003, panel.date(2003))
    assert f"date=2003 counts rows, and is {days[2003].date()}" in caplog.text
