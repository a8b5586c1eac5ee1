"""The commands on a VAR."""

import io
from pathlib import Path

import pandas as pd
import pytest

import svjax
from tests.cli.running import arguments_of, record, say
from tests.models.var.examples import made

SHORT = "--var 4 --outliers --in-levels RATE --draws 40 --warmup 40 --chains 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.exhaustive
def test_from_a_table_to_an_updated_scenario():
    svjax.load_example("us").to_csv("us.csv")
    record(f"sample us.csv --to 2023-04 {SHORT} --out a.nc")
    assert svjax.load("a.nc").priors.levels == ("RATE",)
    assert record("update a.nc us.csv --out b.nc")["n_obs"] == 4 * 258
    Path("given.csv").write_text("date,RATE,GDP\n2023-10-01,5.5,\n2024-01-01,,1.5\n")
    found = record("forecast b.nc --given given.csv --horizon 2 --simulations 500 --csv f.csv")["forecast"]
    assert (found["RATE"]["2023-10-01"]["lower"], found["GDP"]["2024-01-01"]["upper"]) == (5.5, 1.5)
    assert found["RATE"]["2024-01-01"]["sd"] > 0
    assert list(pd.read_csv("f.csv")) == ["series", "date", "mean", "sd", "median", "lower", "upper"]


@pytest.mark.exhaustive
def test_a_backtest_scores_each_step():
    assert list(record(f"backtest --example us {SHORT} --first -2 --horizon 2")["steps"]) == ["1", "2"]


def test_a_backtest_gets_the_horizon():
    assert arguments_of("backtest", f"backtest --example us {SHORT} --horizon 2")["horizon"] == 2


def test_a_forecast_goes_through_its_scenario():
    made(draws=20).save("made.nc")
    Path("given.csv").write_text("date,a,b\n2010-01-01,2.5,\n2010-04-01,,1.5\n")
    found = record("forecast made.nc --given given.csv --horizon 2 --simulations 500")["forecast"]
    assert (found["a"]["2010-01-01"]["lower"], found["b"]["2010-04-01"]["upper"]) == (2.5, 1.5)


def test_the_layout_flags_serve_the_scenario_and_the_weights():
    made(draws=20).save("made.nc")
    Path("given.csv").write_text("date;a\n4/1/2010;2.500\n")
    Path("w.csv").write_text("name;amount\na;2.000\n")
    words = "forecast made.nc --given given.csv --horizon 2 --simulations 500 --monthfirst --decimal ."
    assert record(words)["forecast"]["a"]["2010-04-01"]["lower"] == 2.5
    said = say(f"{words} --weights w.csv").stderr
    assert "a 2.5 on 2010-04-01" in said
    assert "1 weight with a sum of 2: a 2" in said
    assert "does nothing" not in said


def test_simulate_prints_the_series():
    printed = say("simulate 50 --var 2 --series 3 --param constant=40").stdout
    assert pd.read_csv(io.StringIO(printed)).mean().between(78, 82).tolist() == [True] * 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sample --example us --outliers", "--var"),
        ("sample --example us --var 2 --leverage", "doesn't go with --var"),
        ("sample --example us --var 2 --factors 1", "doesn't go with"),
        ("sample --example us --var 2 --plot a.png --plot-kind outliers", "--outliers"),
        ("show made.nc --plot a.png --plot-kind loadings", "--factors"),
        ("forecast made.nc --annualize 4", "no --annualize"),
        ("forecast made.nc --plot a.png --plot-kind cumulative", "doesn't suit"),
        ("forecast made.nc --given f.csv --csv f.csv", "would overwrite an input"),
        ("backtest --example us --var 2 --volatility-csv v.csv", "no --volatility-csv"),
        ("backtest --example us --var 2 --weights equal", "--weights doesn't go with --var"),
        ("sample --example us --var 2 --constant --no-constant", "not both"),
        ("sample --example us --var 0", "--var must be a whole number"),
        ("simulate --var 1 --param lags=2", "entries such as lags[1, y1, y1]"),
        ("backtest --example wti --horizon 2", "needs --var"),
    ],
)
def test_flags_that_do_not_suit_are_refused(words, message):
    if "made.nc" in words:
        made(draws=20).save("made.nc")
    result = say(words)
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.split())
