import numpy as np
import pandas as pd
import pytest

import svjax
from tests.cli.running import record, run
from tests.models.univariate.test_richer_models import DAYS, FITTED, MODEL, TRUTH

pytestmark = pytest.mark.exhaustive
FLAGS = "--skew --leverage --in-mean volatility"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = svjax.simulate(len(DAYS), TRUTH, MODEL, volatility_x=DAYS)["y"]
    table = pd.DataFrame({"y": y, "day": DAYS}).rename_axis("date")
    table[:FITTED].to_csv("old.csv")
    table[:-5].to_csv("all.csv")
    return table


def test_the_flags_give_the_librarys_fit_update_and_forecast(table):
    found = record(f"sample old.csv {FLAGS} --volatility-x day --out fit.nc")
    posterior = svjax.sample(table["y"][:FITTED], MODEL, volatility_x=DAYS[:FITTED])
    for name, row in posterior.summary().iterrows():
        assert found["params"][name]["estimate"] == pytest.approx(row["mean"], abs=6 * row["mcse"])
    assert record("update fit.nc all.csv --out fit.nc")["n_obs"] == len(table) - 5
    expected = svjax.load("fit.nc").forecast(5, volatility_x=DAYS).to_dict()
    for future in (table[-5:], table[["day"]][-5:]):
        future.to_csv("future.csv")
        assert record("forecast fit.nc --horizon 5 --x-file future.csv") == expected
    assert "--x-file" in run("forecast", "fit.nc").stderr


def test_fixed_values_numbered_categories_batches_and_backtests(table):
    table.assign(z=-table["y"], day=table.index.day_of_week).to_csv("two.csv")
    rows = record("batch two.csv --volatility-dummies day --fixed vol_day_3=0 --draws 200")["rows"]
    found = pd.DataFrame(rows).set_index(["series", "parameter"])
    assert set(found.index.unique("series")) == {"y", "z"}
    assert found.loc[("z", "vol_day_3"), "estimate"] == 0
    assert found.loc[("z", "vol_day_4"), "lower"] > 0
    fitted = record("fit all.csv --skew --fixed skew=-0.3 --volatility-x day")
    assert fitted["params"]["skew"]["estimate"] == -0.3
    assert record("backtest all.csv --volatility-x day --first -20")["value_at_risk"]["0.95"][
        "expected"
    ] == pytest.approx(1)


def test_simulate_has_defaults_for_the_options():
    found = record(f"simulate 50 {FLAGS} --param skew=-0.4")
    assert (found["params"]["skew"], found["params"]["premium"]) == (-0.4, 0.05)
    np.testing.assert_allclose(found["y"], svjax.simulate(50, found["params"], MODEL)["y"])
