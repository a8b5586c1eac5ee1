"""Skipped dates become missing rows or get a warning, and so does a row in other units."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.tseries.holiday import USFederalHolidayCalendar

import svjax
from svjax import VAR, DataWarning, FactorModel, Model
from svjax.api.families import resolve
from svjax.cli import main
from svjax.data.time_index import TimeIndex
from tests.data.test_time_index import KINDS

MONTHS = pd.date_range("2000-01-31", periods=60, freq="ME")
QUARTERS = pd.date_range("1990-01-01", periods=60, freq="QS")
PLAIN = {
    **{frequency: pd.date_range("1950-01-01", periods=60, freq=frequency) for frequency in ("W-FRI", "2W", "4W")},
    **{frequency: pd.date_range("1950-01-01", periods=60, freq=frequency) for frequency in ("BME", "QE", "6MS", "YE")},
    **{kind: KINDS[kind](MONTHS) for kind in ("zoned", "date objects", "day first", "yyyymmdd", "ticker and date")},
    "mid-month": MONTHS - pd.offsets.MonthBegin() + pd.Timedelta(days=14),
    "periods": QUARTERS.to_period(),
    "quarters as text": QUARTERS.to_period().astype(str),
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "years": pd.Index(np.arange(1950, 2010)),
}
SKIPPED = [5, *range(30, 38), 57]
WEEKDAYS = pd.bdate_range("2015-01-01", "2019-12-31")
TRADING_DAYS = WEEKDAYS.difference(USFederalHolidayCalendar().holidays())
every_model = pytest.mark.parametrize(
    "model", [Model(), FactorModel(1), VAR(2)], ids=lambda model: type(model).__name__
)


def data(index, model=None, series=4):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), series)), index).rename(columns="s{}".format)
    return table["s0"] if isinstance(model, Model) else table


def checked(y, model, x=None, w=None):
    return resolve(model)[0].checked_data(y, model, x, w, "auto")


def without(y, rows):
    return y.iloc[np.delete(np.arange(len(y)), rows)]


def blanked(y, rows):
    y = y.copy()
    y.iloc[rows] = np.nan
    return y


@every_model
@pytest.mark.parametrize("kind", PLAIN)
def test_deleted_rows_come_back_as_missing_ones(kind, model, caplog):
    y = data(PLAIN[kind], model)
    whole, caveats = checked(without(y, SKIPPED), model)
    assert whole.y.equals(blanked(y, SKIPPED))
    assert not caveats
    assert "Missing values stand for the 10 dates between" in caplog.text
    later = checked(y.iloc[:50], model)[0].extended(y.iloc[[52, 54]])
    assert later.y.equals(blanked(y, [50, 51, 53]).iloc[:55])
    assert (later.added, later.continuation_caveats(50)) == (5, ())


def test_the_likelihood_is_that_of_missing_values():
    y, params = data(MONTHS, Model()), {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
    assert svjax.loglik(without(y, SKIPPED), params) == svjax.loglik(blanked(y, SKIPPED).to_numpy(), params)


def test_an_update_leaves_the_gaps_of_an_earlier_fit_alone():
    y = data(MONTHS, Model())
    old = checked(y[:20], Model())[0].extended(y[25:50], labelled=True)
    assert old.extended(y[51:52]).y.index.equals(MONTHS[[*range(20), *range(25, 52)]])


def test_regressors_stay_on_their_dates():
    table = data(QUARTERS)
    x = pd.DataFrame({"oil": np.cos(np.arange(60))}, QUARTERS)
    w = pd.Series(pd.Categorical(["low", "high"] * 30), QUARTERS, name="regime")
    y, short_x, short_w = (without(part, SKIPPED) for part in (table, x, w))
    whole, _ = checked(y["s0"], Model(), short_x.to_numpy(), short_w)
    np.testing.assert_array_equal(whole.x, blanked(x, SKIPPED))
    assert whole.w["regime"].equals(blanked(w, SKIPPED))

    # A VAR has no model of x, so it needs the skipped rows of x.
    panel, (caveat,) = checked(y, VAR(1), short_x)
    assert panel.y.equals(y)
    assert "from 1997-04-01 to 1999-07-01" in caveat.message
    old, _ = checked(table[:50], VAR(1), x[:50])
    assert old.extended(table[52:53], x).x.equals(x[:53])
    (caveat,) = old.extended(table[52:53], x[52:53]).continuation_caveats(50)
    assert "from 2002-04-01 to 2003-01-01" in caveat.message


@every_model
def test_skipped_days_get_a_warning_that_names_them(model):
    y = data(TRADING_DAYS, model)
    whole, ((kind, message),) = checked(y.drop(y["2017-03-06":"2017-03-10"].index), model)
    assert kind is DataWarning
    assert "from 2017-03-03 to 2017-03-13" in message
    assert len(whole.y) == len(y) - 5
    old, caveats = checked(y[:"2019-09-13"], model)
    (caveat,) = old.extended(y["2019-09-19":"2019-09-19"]).continuation_caveats(len(old.y))
    assert "from 2019-09-13 to 2019-09-19" in caveat.message
    assert not caveats


def test_holidays_are_no_gaps():
    def closed(starts, days):
        return WEEKDAYS.difference([day for start in starts for day in pd.bdate_range(start, periods=days)])

    lunar = closed(["2015-02-18", "2016-02-08", "2017-01-27", "2018-02-15", "2019-02-04"], 5)
    hours = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in TRADING_DAYS[:60] for hour in (9, 10, 11, 16)])
    thin = WEEKDAYS[np.random.default_rng(0).random(len(WEEKDAYS)) < 0.5]
    weeks = pd.Series(TRADING_DAYS, TRADING_DAYS).resample("W").last()
    for dates in (TRADING_DAYS, lunar, closed(["2016-12-26"], 7), closed(["2019-04-19"], 2), hours, thin, weeks):
        time = TimeIndex(pd.DatetimeIndex(dates))
        assert time.completed()[0] is time
        assert not time.gap_caveats() + time.gap_caveats(start=1)


def test_a_gap_that_cannot_be_filled_is_named():
    hours = pd.date_range("2020-01-01", periods=200, freq="h")
    stray = MONTHS.delete(range(30, 38)).union([pd.Timestamp("2000-06-14")])
    for labels in (hours.delete(range(100, 110)), stray, MONTHS[:20].append(MONTHS[-3:])):
        time = TimeIndex(labels)
        assert time.completed()[0] is time
        assert len(time.gap_caveats()) == 1


def test_a_return_across_skipped_months_is_missing():
    prices = pd.Series(np.exp(np.arange(60) / 100), MONTHS.rename("date"), name="price")
    y = svjax.read_series(io.StringIO(without(prices, SKIPPED).to_csv()), prices=True)
    assert y.index[y.isna()].equals(MONTHS[[6, 38, 58]])
    np.testing.assert_allclose(y.dropna(), 0.01)


@pytest.mark.parametrize("scale", [0.01, 1000])
@pytest.mark.parametrize(("model", "series", "level"), [(FactorModel(1), 4, 0), (VAR(1), 2, 20)])
def test_one_row_in_other_units_gets_a_warning(model, series, level, scale):
    y = level + data(WEEKDAYS[:200], series=series)
    old, _ = checked(y[:-1], model)
    assert not old.extended(y[-1:]).continuation_caveats(199)
    (caveat,) = old.extended(scale * y[-1:]).continuation_caveats(199)
    assert "The values of 2015-10-07 are" in caveat.message
    assert caveat in checked(pd.concat([y[:-1], scale * y[-1:]]), model)[1]


def test_real_rows_get_no_warning():
    for name, model in (("ecb", FactorModel(1)), ("us", VAR(1))):
        y = svjax.load_example(name)
        assert not checked(y[:100], model)[0].extended(y[100:]).continuation_caveats(100)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_a_backtest_knows_the_gaps_after_its_first_fit(tmp_path):
    y = data(TRADING_DAYS[:300], Model())
    test = svjax.backtest(without(y, range(280, 290)), first=-50, refit=50, method="qmle")
    assert any("y jumps from" in warning for warning in test.warnings)
    without(data(MONTHS.rename("date"), Model()), SKIPPED).to_csv(tmp_path / "y.csv")
    command = f"backtest {tmp_path / 'y.csv'} --method qmle --demean --first 2004-07-31 --csv -"
    table = pd.read_csv(io.StringIO(CliRunner().invoke(main, command).stdout), index_col=0, parse_dates=True)
    assert table.index.equals(MONTHS[54:])
    assert table["y"].isna().tolist() == [False, False, False, True, False, False]
