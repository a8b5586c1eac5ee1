import json

import numpy as np
import pandas as pd
import pytest

import svjax
from tests.cli.running import record, run, say
from tests.made import dated


def test_from_a_fit_to_a_decision(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = dated(svjax.simulate(1000, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"])
    y[:990].to_csv("old.csv")
    y.to_csv("all.csv")

    fitted = record("sample old.csv --out a.nc --volatility-csv v.csv --plot a.svg --plot-kind traces")
    assert record("show a.nc") == fitted
    assert len(pd.read_csv("v.csv")) == 990
    assert record("update a.nc all.csv --out a.nc")["n_obs"] == 1000
    ahead = record("forecast a.nc --horizon 3 --level 0.95 --csv f.csv --plot f.png")["forecast"]
    risk = svjax.load("a.nc").forecast(3).value_at_risk(0.95)
    assert {date: row["value_at_risk"] for date, row in ahead.items()} == {
        str(date.date()): v for date, v in risk.items()
    }
    free, held = (
        record(f"fit all.csv --method qmle {flags}") for flags in ("--out b.nc", "--fixed phi=0.95 --out c.nc")
    )
    assert {name: row["aic"] for name, row in record("compare b.nc c.nc")["models"].items()} == {
        "b.nc": free["aic"],
        "c.nc": held["aic"],
    }
    assert record("backtest all.csv --first -30 --level 0.9 --csv b.csv")["value_at_risk"]["0.9"][
        "expected"
    ] == pytest.approx(3)
    assert all((tmp_path / name).stat().st_size > 100 for name in ("a.svg", "f.png", "f.csv", "b.csv"))


def test_update_reads_new_prices_as_the_fit_did(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = dated(svjax.simulate(1001, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"]) + 0.1
    prices = pd.DataFrame({"Close": np.exp(y.cumsum() / 100), "Volume": 7})
    prices[:990].to_csv("old.csv")
    prices[989:].to_csv("new.csv")
    say("fit old.csv --column close --prices --scale 100 --demean --method qmle --out a.nc")
    assert "--prices --scale 100" in run("update", "a.nc", "new.csv", "--out", "b.nc").stderr
    np.testing.assert_allclose(svjax.load("b.nc").y, y[1:] - y[1:990].mean(), atol=1e-9)
    prices[990:].to_csv("gap.csv")
    assert "lacks the price of" in run("update", "a.nc", "gap.csv").stderr
    assert "differ from the saved ones" in run("update", "a.nc", "old.csv", "--scale", 1).stderr
    again = say("update a.nc old.csv")
    assert again.exit_code == 0
    assert "no new" in again.stderr
    with pytest.warns(svjax.DataWarning, match="counts as one step"):
        svjax.load("a.nc").update(y[-1:].shift(30, "D"))
    for factor in (0.01, 100):
        with pytest.warns(svjax.DataWarning, match="times the size of the old"):
            assert svjax.load("a.nc").update(factor * y[990:]).warnings


def test_update_refits_when_its_file_fills_or_revises_a_price(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = dated(svjax.simulate(1001, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"])
    prices = np.exp(y.cumsum() / 100).rename("Close")
    prices[:995].drop(prices.index[993]).to_csv("old.csv")
    prices.to_csv("new.csv")
    say("fit old.csv --prices --scale 100 --method qmle --fixed phi=0.95 --out a.nc")
    assert "because new.csv fills 1 missing value and revises 1 value" in say("update a.nc new.csv --out b.nc").stderr
    assert (
        record("show b.nc")["params"]
        == record("fit new.csv --prices --scale 100 --method qmle --fixed phi=0.95")["params"]
    )
    assert "no new observations" in say("update b.nc new.csv").stderr
    assert "which --no-refit leaves out" in say("update a.nc new.csv --no-refit").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out absent/fit.nc", "Can't write absent/fit.nc"),
        ("--report .", "a folder"),
        ("--summary-csv y.csv", "overwrite an input"),
        ("--out a --report a", "the file of --out"),
        ("--out a.csv", "netCDF, not CSV"),
        ("--plot a.doc", "ends in .png"),
    ],
)
def test_a_bad_output_path_is_reported_before_the_fit(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(svjax, "sample", lambda *_, **__: pytest.fail("the fit started"))
    (tmp_path / "y.csv").write_text("1\n2\n")
    result = run("sample", "y.csv", *flags.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["y.csv"]


def test_update_skips_the_history_in_a_file_without_dates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = svjax.simulate(1000, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"]
    svjax.fit(y[:990], method="qmle").save("a.nc")
    y.to_csv("all.csv", index=False)
    assert json.loads(run("update", "a.nc", "all.csv", "--json").stdout)["n_obs"] == 1000


def test_a_backtest_starts_in_a_named_year_and_demeans_without_looking_ahead(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, found = dated(svjax.simulate(1000, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"]), []
    for series in (y, y.mask(y.index > "2023-10", y + 1)):
        series.to_csv("y.csv")
        result = run("backtest", "y.csv", "--demean", "--first", 2023, "--refit", 500, "--method", "qmle", "--csv", "b")
        assert "2023-01-02 to 2023-10-31" in result.stdout
        found.append(pd.read_csv("b")[:100])
    pd.testing.assert_frame_equal(*found)
    assert "YYYY-MM-DD" in run("backtest", "y.csv", "--first", "01/06/2023").stderr
