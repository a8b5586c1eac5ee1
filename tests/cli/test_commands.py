import gzip
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import svjax
from tests import shared
from tests.cli.running import python, run


def test_sample_reports_the_posterior_of_the_pound():
    flags = "--column USXUK --prices --scale 100 --demean --priors ksc --json"
    report = json.loads(run("sample", shared.path("data/xrates.csv"), *flags.split()).stdout)
    assert (report["n_obs"], report["converged"], report["warnings"]) == (945, True, [])
    expected = shared.row("exact_posterior", "gbp", priors="ksc")
    for name, found in report["params"].items():
        assert abs(found["estimate"] - expected["mean"][name]) < 4 * found["mcse"] + 0.02 * found["sd"]
        assert found["lower"] < found["estimate"] < found["upper"]


def test_simulated_data_goes_back_into_sample_and_warnings_go_to_standard_error(tmp_path):
    (tmp_path / "y.csv").write_text(run("simulate", 1000, "--sigma", 0.3, "--seed", 4).stdout)
    result = run("sample", tmp_path / "y.csv", "--column", "y", "--draws", 10, "--warmup", 10)
    assert "1,000 observations" in result.stdout
    assert "ess_bulk" in result.stdout
    assert result.stderr.startswith("Warning: The chains have not converged")
    assert json.loads(run("simulate", 1000, "--json").stdout)["params"]["phi"] == 0.97


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sample", "either a FILE or --example"),
        ("sample absent.csv", "absent.csv"),
        ("sample --example gold", "'wti'"),
        ("sample --example wti --fixed nu=5", "the model has mu, phi, sigma"),
        ("sample --example wti --hyper s=1", "these priors have none"),
        ("simulate --phi 2", "phi=2"),
        ("simulate --nu 5", "Use --errors t"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(arguments, message):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr


@pytest.mark.exhaustive
def test_regressors_by_name_under_the_lectures_priors(tmp_path):
    x = np.sin(np.arange(250))
    y = svjax.simulate(250, {"sigma": 0.2, "h0": -2.0, "x1": 3.0}, svjax.Model(dynamics="random-walk"), x=x)["y"]
    pd.DataFrame({"y": y, "wave": x}).to_csv(tmp_path / "y.csv", index=False)
    flags = "--x wave --dynamics random-walk --priors lecture --hyper sigma2_df=5 --json"
    found = json.loads(run("sample", tmp_path / "y.csv", *flags.split()).stdout)["params"]["wave"]
    assert abs(found["estimate"] - 3) < 4 * found["sd"] < 0.5


@pytest.mark.exhaustive
def test_cross_check_reports_agreement():
    result = run("cross-check", shared.path("data/uscpi.csv"), "--demean", "--priors", "stan", "--chains", 2)
    assert result.exit_code == 0
    assert result.stdout.startswith("transport agrees with the NumPyro reference")


def test_help_imports_neither_jax_nor_numpy_nor_pandas():
    code = "import sys, svjax.cli as c; c.main(['sample', '--help'], standalone_mode=False); print(*sys.modules)"
    words = python(code).split()
    assert "--prices" in words
    assert not {"jax", "numpy", "pandas"} & set(words)


def test_importing_changes_no_jax_setting_and_starts_no_backend():
    code = """
import jax, jax._src.xla_bridge as bridge
before = dict(jax.config.values)
from svjax import *
print(bridge.backends_are_initialized(), all(jax.config.values[name] == value for name, value in before.items()))
"""
    assert python(code).split() == ["False", "True"]


def test_fit_reports_the_exact_estimates_of_the_pound():
    flags = "--column USXUK --prices --scale 100 --demean --json"
    report = json.loads(run("fit", shared.path("data/xrates.csv"), *flags.split()).stdout)
    expected = shared.row("exact_mle", "gbp")
    assert (report["method"], report["converged"]) == ("exact", True)
    assert report["loglik"] == pytest.approx(expected["loglik"], abs=1e-4)
    assert report["params"]["phi"]["sd"] == pytest.approx(expected["std_err"]["phi"], rel=0.01)


def test_simulate_takes_a_parameter_under_its_other_name():
    aliased = run("simulate", 1000, "--phi", 0.5, "--param", "intercept=1", "--param", "sigma2=0.25")
    assert aliased.stdout == run("simulate", 1000, "--phi", 0.5, "--mu", 2, "--sigma", 0.5).stdout != ""
    assert "given twice" in run("simulate", "--mu", 1, "--param", "beta=2").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ar 1000000", "limit of 10,000 lags"),
        ("--ar 9000", "can't supply"),
        ("--warmup 3000000000", "limit of 2,000"),
    ],
)
def test_absurd_sizes_are_refused(flags, message):
    result = run("sample", "--example", "wti", *flags.split())
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.exhaustive
def test_a_huge_table_is_refused_before_its_cells_are_made(tmp_path):
    import pyarrow as pa
    from openpyxl import Workbook
    from pyarrow import parquet

    parquet.write_table(pa.table({"y": pa.nulls(30_000_000, pa.int8())}), tmp_path / "big.parquet")
    (tmp_path / "long.csv.gz").write_bytes(gzip.compress(b"0.5\n" * 30_000_000, 1))
    (book := Workbook()).active["A1"], book.active["CV600000"] = 1.0, "stray"
    book.save(tmp_path / "stray.xlsx")
    for name in ("big.parquet", "long.csv.gz", "stray.xlsx"):
        tracemalloc.start()
        with pytest.raises(svjax.InputError, match="over the limit of 50,000,000 cells"):
            svjax.read_table(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 1.5e9  # Reading asks for a gigabyte of room, and touches little.
        tracemalloc.stop()
