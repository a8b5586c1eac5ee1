import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest

import svjax
from svjax import ConvergenceWarning, InputError
from svjax.core.batches import work as batch_work
from svjax.core.settings import Settings
from svjax.core.storage import folders
from svjax.core.storage.fingerprints import code_fingerprint, fingerprint
from svjax.data.checks import prepare
from svjax.models.univariate.run import SeriesRun
from svjax.runtime import checkpoints, chunks, executors
from tests.cli.test_commands import run
from tests.models.univariate.test_sample import interrupt_after

TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}
SHORT = {"draws": 150, "chains": 2}
FIXTURES = Path(__file__).with_name("format1")
pytestmark = pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")


@pytest.fixture(scope="module")
def table():
    found = pd.DataFrame(
        {name: svjax.simulate(1000, TRUTH, seed=j)["y"] for j, name in enumerate(["a", "A", "../up", "=b"])}
    )
    found.loc[:49, "A"] = np.nan
    return found


def by_series(summary):
    return summary.sort_values("series", kind="stable", ignore_index=True).drop(columns="file", errors="ignore")


def test_a_series_result_depends_on_its_name_alone_and_a_bad_one_stops_nothing(table):
    with pytest.warns(ConvergenceWarning, match="of the 7 series failed"):
        wide = svjax.sample_many(table.assign(flat=1.0, text="x", twin=table["a"]), **SHORT).set_index("series")
    assert "constant" in wide.loc["flat", "message"]
    assert wide.loc[["flat", "text"], "status"].tolist() == ["failed"] * 2
    assert wide.loc["A", "n_obs"].iloc[0] == 950
    assert not set(wide.loc["a", "estimate"]) & set(wide.loc["twin", "estimate"])
    with ThreadPoolExecutor(1) as pool:
        alone = svjax.sample_many({"A": table["A"].dropna().tolist()}, executor=pool, **SHORT)
    direct = svjax.sample(table["A"][50:], seed=int(alone["seed"][0]), **SHORT)
    assert list(alone["estimate"]) == list(wide.loc["A", "estimate"]) == list(direct.params)


def test_fit_many_gives_each_series_own_fit(table):
    summary = svjax.fit_many(table, method="qmle").set_index(["series", "parameter"])
    assert list(summary.loc["=b", "estimate"]) == list(svjax.fit(table["=b"], method="qmle").params)
    with pytest.raises(InputError, match="draws= is no option"):
        svjax.fit_many(table, draws=5)


@pytest.mark.exhaustive
def test_vectorised_series_give_the_draws_of_threads(table):
    batch, threads = (svjax.sample_many(table, draws=10, warmup=10, chains=1, vectorised=v) for v in (True, False))
    np.testing.assert_allclose(batch["estimate"], threads["estimate"], rtol=1e-4)


def test_a_rerun_does_only_the_rest_and_refuses_other_data_or_settings(table, tmp_path, monkeypatch):
    out, whole, begun, begin = tmp_path / "deep" / "out", svjax.sample_many(table, **SHORT), [], batch_work.Work._begin
    svjax.sample_many(table.iloc[:, 1:3], out=out, **SHORT)
    monkeypatch.setattr(batch_work.Work, "_begin", lambda self, item: begun.append(item.name) or begin(self, item))
    resumed = svjax.sample_many(table, out=out, **SHORT)
    assert sorted(begun) == ["=b", "a"]
    pd.testing.assert_frame_equal(by_series(resumed), by_series(whole))
    assert {path.parent for path in tmp_path.rglob("*.*")} == {out}
    assert len({path.name.lower() for path in out.glob("*.nc")}) == 4
    assert list(svjax.load(out / resumed["file"].iloc[-1]).params) == list(resumed["estimate"][-3:])
    assert "\n'=b," in (out / "summary.csv").read_text()
    svjax.sample_many(table[["a"]], out=out, **SHORT)
    assert len(pd.read_csv(out / "summary.csv")) == len(whole)
    for changed, options, message in ((2 * table, {}, "'a' to other data"), (table, {"seed": 1}, "other settings")):
        with pytest.raises(InputError, match=message):
            svjax.sample_many(changed, out=out, **SHORT, **options)


def kill_when(ready, code):
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", f"import svjax; {code}"]) as process:
        while not ready():
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()


@pytest.mark.exhaustive
def test_a_killed_batch_resumes_to_the_uninterrupted_result(table, tmp_path):
    table.add_prefix("s").join(table).to_csv(file := tmp_path / "t.csv", index=False)
    wide, out = svjax.read_table(file), tmp_path / "out"
    kill_when(
        lambda: len(list(out.glob("*.json"))) > 1,
        f"svjax.sample_many(svjax.read_table({str(file)!r}), out={str(out)!r}, **{SHORT})",
    )
    assert len(list(out.glob("*.json"))) < 9
    pd.testing.assert_frame_equal(
        by_series(svjax.sample_many(wide, out=out, **SHORT)), by_series(svjax.sample_many(wide, **SHORT))
    )


def assert_same_draws(resumed, whole):
    np.testing.assert_array_equal(resumed.paths, whole.paths)
    pd.testing.assert_frame_equal(resumed.summary(), whole.summary(), check_exact=True)
    pd.testing.assert_frame_equal(resumed.volatility(), whole.volatility(), check_exact=True)


@pytest.mark.exhaustive
def test_a_killed_run_resumes_to_the_uninterrupted_result(tmp_path, caplog):
    path, y = tmp_path / "run.npz", svjax.simulate(1000, TRUTH)["y"]
    code = "import svjax.runtime.checkpoints as c; c._SECONDS_BETWEEN_SAVES = 0.2; "
    kill_when(
        path.exists, code + f"svjax.sample(svjax.simulate(1000, {TRUTH})['y'], draws=4000, checkpoint={str(path)!r})"
    )
    assert_same_draws(svjax.sample(y, draws=4000, checkpoint=path), svjax.sample(y, draws=4000))
    assert "Resuming" in caplog.text
    assert "4,200" not in caplog.text
    for series, options, message in ((-y, {}, "other data"), (y, {"priors": svjax.Priors.ksc()}, "other settings")):
        with pytest.raises(InputError, match=message):
            svjax.sample(series, draws=4000, checkpoint=path, **options)
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        svjax.sample(y, draws=4000, checkpoint=path)


@pytest.mark.parametrize(
    "method", ["transport", *(pytest.param(m, marks=pytest.mark.exhaustive) for m in ("gibbs", "nuts", "numpyro"))]
)
def test_resuming_after_every_chunk_changes_nothing(method, table, tmp_path, monkeypatch):
    options = {"method": method, "chains": 1, "warmup": 100, "draws": None if method == "transport" else 600}
    whole, calls, execute = svjax.sample(table["a"], **options), [], chunks.run_on_threads

    def every_other(*arguments):
        calls.append(1)
        if len(calls) % 2 == 0:
            raise KeyboardInterrupt
        return execute(*arguments)

    monkeypatch.setattr(chunks, "run_on_threads", every_other)
    resumed = None
    while resumed is None or any("interrupted" in text for text in resumed.warnings):
        with suppress(KeyboardInterrupt):
            resumed = svjax.sample(table["a"], checkpoint=tmp_path / "run.npz", **options)
    assert len(calls) > 6
    assert_same_draws(resumed, whole)


@pytest.mark.filterwarnings("ignore::svjax.BoundaryWarning")
def test_a_checkpoint_and_a_folder_of_format_1_still_resume(tmp_path, caplog, monkeypatch):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    y = svjax.read_series(tmp_path / "y.csv")
    with np.load(tmp_path / "run.npz") as file:
        saved = file["paths"]
    resumed = svjax.sample(y, draws=600, chains=1, thin=2, checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(resumed.paths[:, : saved.shape[1]], saved)
    assert (resumed.draws["mu"].shape, checkpoints.FORMAT, folders.FORMAT) == ((1, 600), 2, 1)
    monkeypatch.delattr(batch_work.Work, "_begin")
    assert svjax.sample_many({"y": y}, out=tmp_path / "batch", save_results=False)["parameter"].tolist() == list(TRUTH)


def test_a_saved_state_of_format_1_means_the_same_point_in_todays_coordinates(x64, tmp_path):
    y = svjax.read_series(FIXTURES / "y.csv")
    resumed = SeriesRun(*prepare(y, None, None, "auto"), Settings(draws=600, chains=1, thin=2))
    resumed.use_checkpoint(shutil.copy(FIXTURES / "run.npz", tmp_path))
    (state,), sampler = resumed.chains.progress.states, resumed.chains.sampler.pair
    point = jax.jit(type(sampler)._locate)(
        sampler, state.tuning.parameters.proposal, state.point.standard, state.point.z
    )
    np.testing.assert_allclose(jax.tree.leaves(point.whitening.params), jax.tree.leaves(state.params), rtol=1e-4)
    np.testing.assert_allclose(point.h, state.h, atol=1e-3)


def test_processes_are_never_forked(table):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool, pytest.raises(InputError, match="spawn"):
        svjax.sample_many(table, executor=pool)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.exhaustive
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_result(table, tmp_path):
    from distributed import Client, LocalCluster

    wide, out = table.add_prefix("s").join(table), tmp_path / "out"
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        workers = client.run(os.getpid)
        running = pool.submit(svjax.sample_many, wide, executor=cluster.scheduler_address, out=out, **SHORT)
        # A worker's first series takes seconds to load, so the kill lands while it holds unfinished ones.
        while not (busy := [address for address, tasks in client.processing().items() if tasks]):
            assert not running.done()
            time.sleep(0.005)
        os.kill(workers[busy[0]], signal.SIGKILL)
        summary = running.result()
    pd.testing.assert_frame_equal(by_series(summary), by_series(svjax.sample_many(wide, **SHORT)))


def test_the_command_reads_standard_input_and_reports_each_status(table):
    prices = np.exp(table[["a", "A"]].cumsum() / 100).assign(
        bad=lambda whitening: whitening["a"].where(whitening.index != 7, 0)
    )
    result = run(
        "batch",
        "-",
        "--prices",
        "--scale",
        100,
        "--method",
        "qmle",
        "--json",
        input=prices.to_csv(sep=";", index=False),
    )
    rows = json.loads(result.stdout)["rows"]
    assert {row["series"]: (row["status"], row["n_obs"]) for row in rows} == {
        "a": ("ok", 999),
        "A": ("ok", 949),
        "bad": ("failed", None),
    }
    assert "separator ';'" in result.stderr
    assert run("batch", "-", "--method", "qmle", input="a,b\n1,2\n3,4\n").exit_code == 2


def test_a_folder_tells_settings_apart_by_value_and_a_typo_does_not_lock_it(table, tmp_path):
    fit = partial(svjax.fit_many, table[["a"]], method="qmle", out=tmp_path, save_results=False)
    assert fit(fixed={"phy": 0.9})["status"].tolist() == ["failed"]
    first = fit(fixed={"phi": jax.numpy.asarray(0.5)})
    pd.testing.assert_frame_equal(fit(fixed=pd.Series({"phi": 0.5}), start_at={}), first)
    with pytest.raises(InputError, match="other settings"):
        fit(fixed={"phi": jax.numpy.asarray(0.75)})
    assert fingerprint(Settings(svjax.Priors())) == fingerprint(Settings()) != fingerprint(Settings(svjax.Priors.ksc()))


def mixture_near(centre):
    parts = dist.Normal(np.array([centre, centre + 0.1]), np.full(2, 0.1))
    return svjax.Priors(mu=dist.MixtureSameFamily(dist.Categorical(np.array([0.5, 0.5])), parts))


@pytest.mark.exhaustive
def test_a_resume_under_another_prior_of_the_same_description_is_refused(table, tmp_path):
    def start(centre):
        run = SeriesRun(*prepare(table["a"], None), Settings(mixture_near(centre), draws=5))
        run.use_checkpoint(tmp_path / "run.npz")
        return run

    with jax.enable_x64(True):
        start(0.0).save(if_due=False)
        start(0.0)
        with pytest.raises(InputError, match="other priors"):
            start(3.0)


def test_optimisers_are_told_apart_by_what_they_do():
    digests = [code_fingerprint({"optimizer": optax.adam(rate)}) for rate in (0.1, 0.1, 0.2)]
    assert digests[0] == digests[1] != digests[2]


def test_of_two_batches_that_start_together_in_one_folder_the_second_is_refused(tmp_path):
    first, second = (folders.Folder(tmp_path, {"settings": settings}) for settings in "ab")
    first.add("y", "data", [{"estimate": 0.5}], None)
    for attempt in (
        partial(second.add, "y", "data", [{"estimate": 0.99}], None),
        partial(second.finished, "y", "data"),
    ):
        with pytest.raises(InputError, match="other settings"):
            attempt()
    assert first.finished("y", "data") == [{"estimate": 0.5}]


def test_a_result_file_that_is_gone_or_cut_is_made_again(table, tmp_path):
    gone, cut = (tmp_path / name for name in svjax.sample_many(table, out=tmp_path, **SHORT)["file"].unique()[:2])
    gone.unlink()
    cut.write_bytes(cut.read_bytes()[:-5000])
    svjax.sample_many(table, out=tmp_path, **SHORT)
    assert [svjax.load(file).n_obs for file in (gone, cut)] == list(table.count()[:2])


def test_a_batch_does_not_overwrite_its_input(table, tmp_path):
    table.to_csv(file := tmp_path / "summary.csv", index=False)
    content, result = file.read_text(), run("batch", file, "--out", tmp_path)
    assert (result.exit_code, file.read_text()) == (2, content)
    assert "would overwrite" in result.stderr


def test_ctrl_c_on_sample_exits_with_130_and_keeps_the_earlier_result(table, tmp_path, monkeypatch):
    table[["a"]].to_csv(tmp_path / "y.csv", index=False)
    (tmp_path / "fit.nc").write_text("complete")
    interrupt_after(monkeypatch, 4)
    outputs = "--out", tmp_path / "fit.nc", "--summary-csv", tmp_path / "new.csv"
    result = run("sample", tmp_path / "y.csv", "--draws", 5000, "--json", *outputs)
    report = json.loads(result.stdout)
    assert (result.exit_code, report["interrupted"], report["converged"]) == (130, True, False)
    assert (tmp_path / "fit.nc").read_text() == "complete"
    assert (tmp_path / "new.csv").exists()


def test_ctrl_c_on_a_batch_stops_the_running_series_within_a_chunk(table, tmp_path, monkeypatch):
    table.to_csv(tmp_path / "t.csv", index=False)
    rounds, started, execute = [], threading.Event(), chunks.run_in_turn

    def interrupt(*_, **__):
        started.wait(120)
        raise KeyboardInterrupt

    monkeypatch.setattr(chunks, "run_in_turn", lambda tasks: (execute(tasks), rounds.append(1), started.set())[0])
    monkeypatch.setattr(executors, "wait", interrupt)
    assert run("batch", tmp_path / "t.csv", "--draws", 5000, "--thin", 50, "--chains", 1).exit_code == 130
    assert len(rounds) < 50  # Each series has 500.


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_lost_scheduler_says_that_a_rerun_resumes():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "protocol": "tcp",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=0, processes=False, **options) as cluster,
        Client(cluster.scheduler_address, timeout=2) as client,
    ):
        threading.Timer(1, cluster.close).start()
        with pytest.raises(InputError, match="a rerun resumes"):
            svjax.sample_many({"y": np.sin(np.arange(50))}, executor=client)
