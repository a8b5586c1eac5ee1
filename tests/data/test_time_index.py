"""In any container and any order, the same dated values give the same answer or an InputError."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svjax
from svjax import DataWarning, InputError
from svjax.data.checks import prepare
from svjax.data.time_index import TimeIndex
from tests.made import posterior_at

BASIC = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
KINDS = {
    "datetimes": lambda dates: dates,
    "zoned": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "periods": lambda dates: dates.to_period("D"),
    "date objects": lambda dates: pd.Index(dates.date),
    "datetime objects": lambda dates: pd.Index(dates.to_pydatetime(), dtype=object),
    "Arrow timestamps": lambda dates: dates.astype("timestamp[ns][pyarrow]"),
    "Arrow dates": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "ISO text": lambda dates: dates.strftime("%Y-%m-%d"),
    "month first": lambda dates: dates.strftime("%m/%d/%Y"),
    "day first": lambda dates: dates.strftime("%d.%m.%Y"),
    "Stata": lambda dates: dates.strftime("%d%b%Y").str.lower(),
    "compact times": lambda dates: dates.strftime("%Y%m%d %H:%M:%S"),
    "named months": lambda dates: dates.strftime("%d %b %Y"),
    "yyyymmdd": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "yyyymmdd floats": lambda dates: dates.strftime("%Y%m%d").astype(float),
    "yyyymmdd text": lambda dates: dates.strftime("%Y%m%d"),
    "categories": lambda dates: pd.CategoricalIndex(dates.strftime("%Y-%m-%d")),
    "ticker and date": lambda dates: pd.MultiIndex.from_arrays([["A"] * len(dates), dates]),
}
kinds = st.sampled_from(list(KINDS))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@st.composite
def trading_days(draw):
    """Forty weekdays or a few less, which end on a whole week."""
    start = draw(st.dates(datetime.date(1975, 1, 1), datetime.date(2060, 1, 1)))
    return pd.bdate_range(start, periods=40).delete(list(draw(st.sets(st.integers(1, 32), max_size=3))))


def series(dates, kind):
    return pd.Series(np.sin(dates.day_of_year.to_numpy() * 2.0), KINDS[kind](dates))


def checked(y):
    return prepare(y, None, estimating=False)[0]


def days(index):
    return list(TimeIndex(index).dates.tz_localize(None))


@seeded
@given(trading_days(), kinds)
def test_every_kind_of_label_gives_the_same_dates_future_and_positions(dates, kind):
    time = checked(series(dates, kind)).time
    assert days(time.labels) == list(dates)
    assert days(time.horizon(6)) == list(pd.bdate_range(dates[-1], periods=7)[1:])
    assert time.annual_factor(True) == pytest.approx(TimeIndex(dates).annual_factor(True))
    for date in (dates[25], dates[25].date(), f"{dates[25].year}-{dates[25].month}-{dates[25].day}"):
        assert time.position(date, "first") == 25


@seeded
@given(trading_days(), kinds, st.data())
def test_any_other_order_and_any_repeat_is_refused(dates, kind, data):
    rows = list(range(len(dates)))
    swap, twice = data.draw(st.integers(0, len(dates) - 2)), data.draw(st.sampled_from(rows))
    swapped = [*rows[:swap], swap + 1, swap, *rows[swap + 2 :]]
    for order in (rows[::-1], swapped, data.draw(st.permutations(rows).filter(lambda order: order != rows))):
        with pytest.raises(InputError, match="not in rising order"):
            checked(series(dates[order], kind))
    with pytest.raises(InputError, match=f"repeats the date {dates[twice].date()}"):
        checked(series(dates[sorted([*rows, twice])], kind))


@seeded
@given(trading_days(), kinds, st.integers(1, 4))
def test_an_update_joins_new_dates_and_refuses_old_ones(dates, kind, count):
    y = series(dates, kind)
    old = checked(y.iloc[:-count])
    for new in (y.iloc[-count:], y.to_numpy()[-count:]):
        assert days(old.extended(new, None).y.index) == list(dates)
    with pytest.raises(InputError, match="but y ends at"):
        checked(y).extended(series(dates[-14:], kind), None)


@seeded
@given(trading_days(), kinds, kinds, st.permutations(range(8)))
def test_regressors_are_matched_by_date_in_any_kind_and_order(dates, kind, other, order):
    x = pd.DataFrame({"a": np.arange(len(dates)) ** 2.0}, KINDS["datetimes" if "first" in other else other](dates))
    y = series(dates, kind)
    old = prepare(y.iloc[:-5], None, x.to_numpy()[:-5], estimating=False)[0]
    new = old.extended(y.iloc[-5:], x.iloc[-8:].iloc[list(order)].set_axis(["x1"], axis=1))
    np.testing.assert_array_equal(new.x, x)
    with pytest.raises(InputError, match=f"no row for {dates[-1].date()}"):
        old.extended(y.iloc[-5:], x.iloc[-6:-1].set_axis(["x1"], axis=1))


def test_counts_and_names_are_no_dates():
    for labels in (np.arange(40)[::-1], 200001 + np.arange(40)[::-1], [f"May{c}" for c in "zyxwvutsrqponm"]):
        assert checked(pd.Series(np.sin(np.arange(len(labels))), labels)).time.dates is None


def test_equal_times_within_a_day_fit_with_a_warning():
    ticks = pd.Timestamp("2024-01-08 09:30") + pd.to_timedelta(np.arange(60) // 2, "s")
    with pytest.warns(DataWarning, match="30 times of y are repeated, the first 2024-01-08 09:30"):
        assert np.isfinite(svjax.loglik(pd.Series(np.sin(np.arange(60)), ticks), BASIC))


WEEKDAYS, DAYS = pd.bdate_range(end="2023-07-14", periods=400), pd.date_range(end="2023-07-13", periods=600)
BARS = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in WEEKDAYS[-30:] for hour in (10, 13, 16)])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (WEEKDAYS.to_period("D"), ["2023-07-17", "2023-07-18"]),
        (WEEKDAYS.union([pd.Timestamp("2023-06-03")]), ["2023-07-17", "2023-07-18"]),
        (DAYS[~DAYS.day_of_week.isin([4, 5])], ["2023-07-16", "2023-07-17"]),
        (DAYS.delete(590), ["2023-07-14", "2023-07-15"]),
        (pd.date_range(end="2019-10-01", periods=40, freq="QS").to_period("M"), ["2020-01-01", "2020-04-01"]),
        (pd.date_range(end="2024-02-29", periods=40, freq="BME").delete(30), ["2024-03-29", "2024-04-30"]),
        (WEEKDAYS[WEEKDAYS.day_of_week == 4].delete(70).union([WEEKDAYS[353]]), ["2023-07-21", "2023-07-28"]),
        (pd.Index([202311, 202312, 202401]), ["2024-02-01", "2024-03-01"]),
        (
            pd.bdate_range(end="2024-04-24", periods=400).tz_localize("Africa/Cairo", nonexistent="shift_forward"),
            ["2024-04-25", "2024-04-26 01:00", "2024-04-29"],
        ),
        (BARS[:-1].tz_localize("America/New_York"), ["2023-07-14 16:00", "2023-07-17 10:00"]),
        (pd.date_range(end="2024-03-31 01:00", periods=50, freq="h", tz="Europe/Paris"), ["2024-03-31 03:00"]),
    ],
)
def test_forecast_dates_keep_the_weekdays_and_the_step_of_the_data(index, expected):
    assert days(TimeIndex(index).horizon(len(expected))) == list(map(pd.Timestamp, expected))


def test_a_forecast_takes_an_exchanges_own_calendar():
    calendar = pd.bdate_range("2020-01-01", periods=75).delete([60, 63])
    posterior = posterior_at(BASIC)
    assert posterior.forecast(index=calendar).index.equals(calendar[60:])
    assert posterior.forecast(10, index=calendar).value_at_risk().index.equals(calendar[60:70])
    for index, message in (
        (calendar[:62], "only 2 future"),
        (calendar[:9], "no date after"),
        (calendar[::-1], "order"),
    ):
        with pytest.raises(InputError, match=message):
            posterior.forecast(5, index=index)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_label_is_plotted_saved_and_written(kind, tmp_path):
    from matplotlib.figure import Figure

    dates = pd.bdate_range("2020-01-01", periods=60)
    posterior = posterior_at(BASIC, y=series(dates, kind))
    posterior.forecast(2, simulations=1000).plot(Figure())
    posterior.to_csv(tmp_path / "volatility.csv", "volatility")
    posterior.save(tmp_path / "fit.nc")
    assert len(pd.read_csv(tmp_path / "volatility.csv")) == 60
    assert days(svjax.load(tmp_path / "fit.nc").y.index) == list(dates)


def test_short_years_and_a_level_of_times_are_read():
    dates = pd.bdate_range("2020-01-01", periods=500)
    assert days(dates.strftime("%d/%m/%y")) == days(dates.strftime("%m/%d/%y")) == list(dates)
    for times in (BARS.time, BARS.strftime("%H:%M")):
        assert days(pd.MultiIndex.from_arrays([BARS.date, times])) == list(BARS)


def test_a_later_time_of_the_last_day_is_no_new_day():
    time, close = TimeIndex(WEEKDAYS), pd.Timedelta(hours=16)
    assert time.calendar(pd.bdate_range("2023-07-10", periods=8) + close)[0].day == 17
    (caveat,) = TimeIndex(WEEKDAYS.append(WEEKDAYS[-1:] + close)).check()
    assert "days of y are repeated" in caveat.message
