import json

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import arguments_of, python, run
from tests.io.reading import DAYS, MONTHS, QUARTERS, prices
from tests.io.test_vendors import STACKS, WIDE


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def survey(text, *flags):
    with open("a b.csv", "w") as file:
        file.write(text)
    return json.loads(run("inspect", "a b.csv", "--json", *flags).stdout)


def series_of(command):
    """Return the series that a suggested command would fit."""
    return arguments_of("sample", command.removeprefix("svjax "))["y"]


def test_each_column_is_described_and_the_command_reads_the_likeliest():
    close = prices(DAYS)
    close.iloc[5], close.iloc[8] = np.nan, close.iloc[7]
    noise = np.random.default_rng(0).normal(size=len(DAYS)).round(1)
    frame = pd.DataFrame(
        {"Volume": close * 7, "Adj Close": close, "change": noise, "gap": np.linspace(-1, 1, 40), "one": 1}
    )
    found = survey(frame.assign(bad=["x", *noise[1:]]).to_csv())
    assert [found[name] for name in ("rows", "first", "last")] == [40, "2021-01-04", "2021-02-26"]
    kinds = ["prices", "prices", "returns", "levels", "constant", "faulty"]
    assert [row["looks_like"] for row in found["columns"].values()] == kinds
    assert (found["columns"]["Adj Close"]["missing"], found["columns"]["Adj Close"]["unchanged"]) == (1, 1)
    assert found["columns"]["change"]["zeros"] == (noise == 0).sum() > 0
    assert "Line 2 has 'x'" in found["faults"]["bad"]
    assert "--missing" in found["faults"]["bad"]
    np.testing.assert_allclose(series_of(found["command"]), 100 * np.diff(np.log(close.dropna())))
    printed = run("inspect", "a b.csv").stdout
    assert "40 rows, 2021-01-04 to 2021-02-26, daily, on weekdays" in printed
    assert printed.rstrip().endswith(found["command"])


def test_a_long_table_shows_its_first_series():
    command = survey(STACKS["by name"], "--from", "2021-02")["command"]
    expected = 100 * np.log(WIDE["AAA"]).diff()["2021-02":]
    np.testing.assert_allclose(series_of(command), expected)
    assert "--by TICKER" in run("inspect", "a b.csv").stdout.replace("\n", " ")
    assert list(survey(STACKS["by name"], "--by", "TICKER")["columns"]) == list(WIDE)


@pytest.mark.parametrize(
    ("dates", "step"),
    [
        (MONTHS, "monthly"),
        (QUARTERS, "quarterly"),
        (DAYS[::5], "weekly"),
        (pd.date_range("2021", periods=9, freq="5min"), "every 5 minutes"),
        (DAYS.delete(range(5, 30)), "daily, on weekdays, with a gap of 38 days before 2021-02-15"),
        (pd.RangeIndex(9), None),
    ],
)
def test_the_step_of_the_dates(dates, step):
    assert survey(prices(dates).to_csv(header=["p"]))["step"] == step


def test_inspect_imports_no_jax():
    WIDE.to_csv("p.csv")
    code = "import sys, svjax.cli as c; c.main(['inspect', 'p.csv'], standalone_mode=False); print(*sys.modules)"
    words = python(code).split()
    assert "--prices" in words
    assert "jax" not in words
