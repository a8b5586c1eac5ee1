"""Batches that run under `vmap`, held against the fits of single series."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError, Model
from svjax.core.batches import placement
from svjax.core.batches.work import Work
from svjax.core.settings import Settings
from svjax.models.univariate.estimators import exact
from svjax.runtime import lanes
from tests.cli.running import run
from tests.shared import ROOT

TRUTH = {"mu": -1.0, "phi": 0.9, "sigma": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")
exhaustive = pytest.mark.exhaustive


def simulated():
    """Four series in units far apart, of which one starts late and has a gap."""
    table = pd.DataFrame(
        {name: 10.0 ** (3 * j - 4) * svjax.simulate(256, TRUTH, seed=j)["y"] for j, name in enumerate("abcd")}
    )
    table.loc[[*range(30), 100], "c"] = np.nan
    return table


@pytest.fixture(scope="module")
def table():
    return simulated()


@pytest.fixture
def programs(monkeypatch):
    """The name of the function and the number of lanes of each vmapped call."""
    calls, call = [], lanes._side_by_side

    def recorded(function, *arguments):
        found = call(function, *arguments)
        calls.append((function.__name__, len(jax.tree.leaves(found)[0])))
        return found

    monkeypatch.setattr(lanes, "_side_by_side", recorded)
    return calls


def assert_agree(batch, alone, distance, ratio):
    # A sampler's message has its R-hat, in which rounding breaks the tie of the two draws beside the median.
    words = ["series", "status", "parameter", *([] if "r_hat" in alone else ["message"])]
    pd.testing.assert_frame_equal(batch[words], alone[words])
    fitted = alone["status"] != "failed"
    assert (abs(batch["estimate"] - alone["estimate"]) <= distance * alone["sd"])[fitted].all()
    np.testing.assert_allclose(batch["sd"], alone["sd"], rtol=ratio)


@exhaustive
@pytest.mark.parametrize(
    ("options", "form"),
    [({"method": "qmle"}, "associative"), ({"method": "exact"}, None), ({"method": "smle", "particles": 100}, None)],
    ids=["qmle as on a GPU", "exact", "smle"],
)
def test_a_batch_of_fits_is_one_program_and_a_bad_series_fails_alone(options, form, table, programs):
    table = table.assign(flat=1.0)
    with svjax.kernels.scans(form):
        batch = svjax.fit_many(table, batch_size=8, **options)
    assert programs == [("_search", 4)]
    assert batch.groupby("series")["status"].first().tolist() == ["ok"] * 4 + ["failed"]
    assert_agree(batch, svjax.fit_many(table, **options), distance=0.002, ratio=0.005)
    assert len(programs) == 1  # By default a CPU makes no batch.


@exhaustive
def test_a_series_that_outgrows_a_batchs_grids_is_fitted_alone(table, monkeypatch):
    alone = svjax.fit_many(table[["a"]])
    monkeypatch.setattr(exact, "TRACED_SIZES", (8, 10))
    monkeypatch.setattr(lanes, "_side_by_side", jax.jit(lanes._side_by_side.__wrapped__, static_argnums=(0, 1)))
    pd.testing.assert_frame_equal(svjax.fit_many(table[["a"]], batch_size=1), alone)


@exhaustive
def test_a_batch_of_samplers_finds_its_modes_in_one_program(table, programs):
    model = Model(skew=True, constant=True)
    options = {"draws": 10, "warmup": 10, "chains": 2}
    batch = svjax.sample_many(table.assign(flat=1.0), model, batch_size=8, **options)
    assert programs[0] == ("_build_in_lane", 4)
    assert set(programs[1:]) == {("_lane", 8)}
    assert_agree(batch, svjax.sample_many(table.assign(flat=1.0), model, **options), distance=1e-4, ratio=1e-4)


@exhaustive
def test_a_folder_resumes_under_another_batch_size_and_from_the_command(table, tmp_path, programs):
    table.to_csv(tmp_path / "t.csv", index=False)
    arguments = "batch", tmp_path / "t.csv", "--method", "qmle", "--out", tmp_path / "fits", "--json"
    first = json.loads(run(*arguments, "--column", "a").stdout)["rows"]
    rows = json.loads(run(*arguments, "--batch-size", 4).stdout)["rows"]
    assert (rows[:3], programs) == (first, [("_search", 4)])
    saved = svjax.load(tmp_path / "fits" / rows[-1]["file"])
    np.testing.assert_allclose(saved.params, svjax.fit(table["d"], method="qmle").params, rtol=1e-5)


def test_groups_hold_similar_lengths_and_are_bounded_in_memory():
    fitting, sampling = (Work(None, None, options, 0, "auto", vectorised=True) for options in ({}, Settings()))
    assert placement.grouped({"a": 900, "b": 100, "c": 800}, fitting, 2, None) == [["b", "c"], ["a"]]
    for work, length, size in ((fitting, 1000, 256), (sampling, 1000, 64), (sampling, 10**6, 1)):
        assert len(placement.grouped(dict.fromkeys(range(300), length), work, None, None)[0]) == size


@pytest.mark.parametrize("verb", [svjax.fit_many, svjax.sample_many])
def test_a_batch_size_that_makes_no_sense_is_refused(verb):
    with pytest.raises(InputError, match="batch_size"):
        verb({"y": [1.0, 2.0]}, batch_size=0)
    with pytest.raises(InputError, match="vectorised=False"):
        verb({"y": [1.0, 2.0]}, batch_size=2, vectorised=False)


def on_two_devices():
    used, call, table = [], lanes._side_by_side, simulated()

    def recorded(*arguments):
        found = call(*arguments)
        used.extend(device.id for device in jax.tree.leaves(found)[-1].devices())
        return found

    lanes._side_by_side = recorded
    short = {"draws": 10, "warmup": 10, "chains": 1}
    for verb, options in ((svjax.fit_many, {"method": "qmle"}), (svjax.sample_many, short)):
        assert_agree(verb(table, batch_size=4, **options), verb(table, **options), distance=0.002, ratio=0.005)
        assert set(used) == {0, 1}
        used.clear()
    with jax.default_device(jax.devices()[1]):
        svjax.fit_many(table, method="qmle", batch_size=2)
    assert used == [1, 1]


@exhaustive
def test_batches_spread_over_all_local_devices_unless_one_is_chosen():
    code = f"from {__name__} import on_two_devices; on_two_devices()"
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], env=environment, cwd=ROOT, check=True)
