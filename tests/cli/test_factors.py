"""The commands on several series."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax.cli.weights import read_weights
from tests.cli.running import arguments_of, record, say
from tests.models.factor.examples import NAMES, made, simulated

SHORT = "--prices --scale 100 --factors 2 --draws 60 --warmup 40"


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    """The series c has a holiday on the last date of old.csv."""
    monkeypatch.chdir(tmp_path)
    table = (100 * np.exp(simulated()["y"].cumsum() / 100)).rename_axis("date")
    table.iloc[245, 2] = np.nan
    table.to_csv("all.csv")
    table[:246].to_csv("old.csv")
    return table


@pytest.mark.exhaustive
def test_from_prices_to_a_portfolios_risk(prices):
    fitted = record(
        f"sample old.csv {SHORT} --chains 2 --demean --out a.nc --covariance-csv c.csv --volatility-csv v.csv"
    )
    assert record("show a.nc --plot l.png --plot-kind loadings") == fitted
    assert (fitted["series"], list(pd.read_csv("v.csv", index_col=0))) == (NAMES, NAMES)
    np.testing.assert_allclose(pd.read_csv("c.csv", index_col=0), svjax.load("a.nc").covariance())

    prices[245:].to_csv("late.csv")
    assert "(column c) lacks the price of 2020-12-08" in say("update a.nc late.csv").stderr
    prices[244:].iloc[:, ::-1].to_csv("new.csv")
    record("update a.nc new.csv --out b.nc")
    updated, returns = svjax.load("b.nc"), svjax.read_table("all.csv", prices=True, scale=100)
    np.testing.assert_allclose(updated.y, returns - returns[:245].mean())

    Path("w.csv").write_text("name,weight\nd,0.25\na,0.75\n")
    ahead = record("forecast b.nc --horizon 2 --simulations 20000 --weights w.csv")
    risk = updated.forecast(2, simulations=20_000).portfolio({"a": 0.75, "d": 0.25}).value_at_risk()
    assert [row["value_at_risk"] for row in ahead["forecast"].values()] == list(risk)
    assert list(record("forecast b.nc --horizon 2 --simulations 20000 --volatility-csv v.csv")["forecast"]) == NAMES


@pytest.mark.exhaustive
def test_a_backtest_is_of_the_portfolio():
    record(f"backtest all.csv {SHORT} --first -3 --weights a=1,b=-1 --csv b.csv")
    returns = svjax.read_table("all.csv", prices=True, scale=100)[-3:]
    np.testing.assert_allclose(pd.read_csv("b.csv")["y"], returns["a"] - returns["b"])


def test_a_backtest_gets_the_weights_and_the_returns():
    found = arguments_of("backtest", f"backtest all.csv {SHORT} --first -3 --weights b=-1,a=1")
    assert (found["weights"].to_dict(), found["first"]) == ({"a": 1, "b": -1}, 246)
    pd.testing.assert_frame_equal(found["y"], svjax.read_table("all.csv", prices=True, scale=100))


def test_update_finds_the_series_by_name_and_keeps_one_that_has_ended():
    made(draws=10).save("made.nc")
    table = simulated()["y"][25:33].iloc[:, ::-1].assign(c=np.nan)
    table.to_csv("new.csv")
    record("update made.nc new.csv --out new.nc")
    np.testing.assert_allclose(svjax.load("new.nc").y[30:], table[NAMES][5:])


def test_simulate_takes_a_parameter_for_all_series_or_for_one():
    words = "simulate 250 --factors 2 --phi 0.8 --param 'mu[y2]=-3'"
    params, table = record(words)["params"], pd.read_csv(io.StringIO(say(words).stdout))
    assert (params["phi[y5]"], params["mu[y2]"], params["mu[y1]"]) == (0.8, -3, -1)
    np.testing.assert_allclose(table, svjax.simulate(250, params, svjax.FactorModel(2))["y"])


@pytest.mark.parametrize(
    "text",
    [
        "a,0.75\nb,0.25",
        "series;weight\nb;0,25\na;0,75",
        "b,a\n0.25,0.75",
        "date,a,b\n2021-01-04,0.75,0.25\n2021-01-05,0.75,0.25",
    ],
)
def test_weights_come_down_the_page_or_across_it(text):
    Path("w.csv").write_text(text + "\n")
    found = read_weights("w.csv", NAMES, {})
    assert np.all(found["a"] == 0.75)
    assert np.all(found["b"] == 0.25)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sample all.csv --prices --factors 2 --skew", "--skew doesn't go with --factors"),
        ("sample all.csv --prices --factors 2 --fixed phi=0.9", "--fixed serves one series"),
        ("sample all.csv --prices --factors 2 --volatility-x a", "--volatility-x serves one series"),
        ("sample all.csv --prices --factors 2 --x a", "no regressors"),
        ("sample all.csv --prices --factors 2 -c a", "Give several columns"),
        ("sample all.csv --prices --factors 2 --method nuts", "--method nuts can't serve"),
        ("sample all.csv --prices --factors 2 --plot a.png --plot-kind priors", "needs a fit of one series"),
        ("sample all.csv --prices -c a -c b", "--factors to fit them together"),
        ("sample all.csv --prices -c a --loading-sd 1", "Add --factors"),
        ("sample --example ecb", "--factors 2"),
        ("sample --example wti --factors 1", "Use --example ecb"),
        ("sample --example ecb --factors 1 -c usd -c zz", "no column 'zz'"),
        ("fit all.csv -c a --covariance-csv c.csv", "needs a fit of several"),
        ("backtest all.csv -c a --weights equal", "Add --factors"),
        ("forecast made.nc --horizon 1 --simulations 20000 --weights a=1,zz=1", "unknown series 'zz'"),
        ("forecast made.nc --horizon 1 --simulations 20000 --weights none.csv", "Can't read none.csv"),
        ("forecast made.nc --x-file all.csv", "takes no --x-file"),
        ("update made.nc all.csv -c a", "Leave out --column"),
        ("compare made.nc ./made.nc", "svjax backtest"),
        ("simulate --series 3", "Add --factors"),
        ("simulate --factors 1 --nu 5", "has no nu"),
    ],
)
def test_what_does_not_go_together_is_said(words, message):
    if "made.nc" in words:
        made(draws=10).save("made.nc")
    result = say(words)
    assert result.exit_code == 2
    assert message in result.stderr
