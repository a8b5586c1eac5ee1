import json
import os
import resource
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import svjax
from svjax import InputError, Model, Priors
from svjax.core.storage import labels
from svjax.io.returns import Reading
from tests.made import dated, posterior_at

BASIC = {"mu": -1.0, "phi": 0.9, "sigma": 0.3}
FIXTURES = Path(__file__).with_name("format1")


def reloaded(result, folder):
    result.save(folder / "fit.nc")
    return svjax.load(folder / "fit.nc")


def assert_same(loaded, result, **future):
    assert str(loaded) == str(result)
    for view in (lambda r: r.summary(), lambda r: r.volatility(), lambda r: r.forecast(3, seed=4, **future).summary()):
        pd.testing.assert_frame_equal(view(loaded), view(result), check_exact=True)
    pd.testing.assert_series_equal(loaded.y, result.y, check_exact=True)


def test_a_posterior_comes_back_whole_and_arviz_opens_it(tmp_path):
    y = dated(np.sin(np.arange(60))).rename("US$/A$")
    x, model = y.shift().fillna(0).rename("=a/b"), Model(errors="t", leverage=True, constant=True)
    priors = Priors.ksc(phi=dist.TruncatedNormal(0.9, 0.1, low=0.0, high=1.0), nu=dist.LogNormal(2.0, 0.5), rho=-0.5)
    values = BASIC | {"nu": 8.0, "rho": -0.5, "const": 0.1, "=a/b": 0.2}
    posterior = replace(posterior_at(values, model, 0.01, y=y, x=x, priors=priors), seed=2**70)
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior, x=np.ones(3))
    assert (repr(loaded.priors), loaded.model, loaded.seed) == (repr(priors), model, 2**70)
    assert loaded.priors.phi.log_prob(0.5) == priors.phi.log_prob(0.5)
    np.testing.assert_array_equal(az.from_netcdf(tmp_path / "fit.nc").posterior["phi"], posterior.draws["phi"])


@pytest.mark.parametrize("method", ["exact", "smle", "qmle"])
def test_an_estimate_comes_back_whole(method, tmp_path):
    y = svjax.simulate(1000, BASIC)["y"]
    y[::10] = 0
    with pytest.warns(svjax.DataWarning):
        estimate = svjax.fit(y, method=method).update([0.0, 0.3])
    assert_same(reloaded(estimate, tmp_path), estimate)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-27", periods=12, freq="6h", tz="Europe/Berlin", name="when"),
        pd.date_range("2021-01-01T00:00+05:30", periods=12),
        pd.period_range("1947Q2", periods=12, freq="Q"),
        pd.Index(list("abcdefghijkl")),
        pd.Index(np.linspace(0, 1, 12)),
        pd.MultiIndex.from_product([["a", "b"], range(6)], names=["firm", "year"]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_every_kind_of_index_comes_back(index, tmp_path):
    posterior = posterior_at(BASIC, y=pd.Series(np.sin(np.arange(12)), index, name=("close", 7)))
    pd.testing.assert_series_equal(reloaded(posterior, tmp_path).y, posterior.y)


def test_a_users_own_prior_leaves_its_description(tmp_path, caplog):
    class Mine(dist.Normal):
        pass

    loaded = reloaded(posterior_at(BASIC, spread=0.01, priors=Priors(mu=Mine(0.0, 2.0))), tmp_path)
    assert "only its description" in caplog.text
    assert "mu=Mine(0, 2)" in repr(loaded.priors)
    with pytest.raises(InputError, match="wasn't saved"):
        loaded.log_evidence()


@pytest.mark.parametrize("name", ["posterior", "estimate"])
def test_files_of_format_1_still_open(name):
    result, expected = svjax.load(FIXTURES / f"{name}.nc"), json.loads((FIXTURES / "expected.json").read_text())[name]
    assert (result.params.to_dict(), result.warnings) == (pytest.approx(expected["params"]), expected["warnings"])
    assert result.volatility()["mean"].iloc[-1] == pytest.approx(expected["volatility"])
    assert (result.y.name, str(result.y.index[-1].date())) == ("wti", "2019-01-03")


def test_an_updated_posterior_of_format_1_still_has_the_samplers_draws_and_its_reading():
    result = svjax.load(FIXTURES / "updated.nc")
    assert (result.params["mu"], result.internals.sampled.values["mu"]) == pytest.approx((1.3138151, 1.3015388))
    assert (result.n_obs, result.internals.sampled.dataset.count) == (42, 40)
    assert result.internals.dataset.readings == (Reading("Close", True, 100.0, 0.25),)


def test_bad_files_are_named(tmp_path):
    good, posterior = tmp_path / "good.nc", posterior_at(BASIC)
    posterior.save(good)
    whole = good.read_bytes()
    place = whole.index(posterior.paths[0, 0].tobytes()) + 9
    xr.Dataset({"a": ("n", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(good, "r+") as file:
        file.attrs["svjax_format"] = 3
    cases = [
        (b"", "truncated"),
        (whole[: len(whole) // 2], "truncated"),
        (whole[:place] + b"?!" + whole[place + 2 :], "damaged"),
    ]
    cases += [
        (b"date,y\n", "not a result"),
        ((tmp_path / "other.nc").read_bytes(), "not a result"),
        (good.read_bytes(), "newer format 3"),
    ]
    for number, (content, message) in enumerate(cases):
        (bad := tmp_path / f"{number}.nc").write_bytes(content)
        with pytest.raises(InputError, match=message):
            svjax.load(bad)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, _):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        posterior_at(BASIC).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.filterwarnings("ignore:Only about")
def test_updating_through_files_equals_one_update(tmp_path):
    first, new = posterior_at(BASIC, spread=0.01), np.sin(np.arange(1, 4))
    stepwise = first
    for value in new:
        stepwise = reloaded(stepwise.update(value), tmp_path)
    assert_same(stepwise, first.update(new))
    assert "sampled" in az.from_netcdf(tmp_path / "fit.nc")


def test_a_file_opens_though_numpyro_or_pandas_has_renamed_something(tmp_path, monkeypatch):
    posterior = posterior_at(BASIC, priors=Priors(nu=dist.LogNormal(2.0, 0.5)))
    monkeypatch.setattr(labels, "_alias", lambda _: "FORTNIGHT")
    posterior.save(tmp_path / "fit.nc")
    monkeypatch.delattr(dist, "LogNormal")
    loaded = svjax.load(tmp_path / "fit.nc")
    assert "LogNormal(2, 0.5)" in repr(loaded.priors).replace("loc=", "").replace("scale=", "")
    assert list(loaded.y.index) == list(posterior.y.index)


@pytest.mark.parametrize(("freq", "saved_as"), [("Y", "A-DEC"), ("h", "H"), ("Q", "TRIMESTER-DEC"), ("M", "MOON")])
def test_periods_open_though_pandas_has_renamed_their_frequency(freq, saved_as):
    index = pd.period_range("1990", periods=9, freq=freq)
    record, numbers = labels.record_index(index)
    if len(saved_as) in (1, 5):  # The first release's files have no first date to check a guess by.
        del record["first"]
    assert labels.restore_index(record | {"freq": saved_as}, numbers).equals(index)


def test_a_full_disk_is_an_error_and_the_result_lives_on(tmp_path):
    posterior, limits = posterior_at(BASIC), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # Python ignores the signal that this sends.
    try:
        with pytest.raises(InputError, match="too large"):
            posterior.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
    assert_same(reloaded(posterior, tmp_path), posterior)


def test_only_old_drafts_are_removed(tmp_path):
    old, recent, foreign = (tmp_path / name for name in (f".{'a' * 32}.part", f".{'b' * 32}.part", "film.part"))
    for path in (old, recent, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    posterior_at(BASIC).to_csv(tmp_path / "summary.csv")
    assert [path.exists() for path in (old, recent, foreign)] == [False, True, True]


def test_a_slash_in_a_name_reaches_any_arviz(monkeypatch):
    x = dated(np.cos(np.arange(60))).rename("EUR/USD")
    monkeypatch.setattr(az, "__version__", "1.0.0")
    assert posterior_at(BASIC | {"EUR/USD": 0.2}, x=x).to_arviz()["posterior/EUR_USD"].mean() == pytest.approx(0.2)


def test_a_richer_model_of_format_2_still_opens():
    result = svjax.load(FIXTURES.with_name("format2") / "richer.nc")
    assert result.model == Model(skew=True, in_mean="variance", constant=True, ar=1)
    assert result.params[["skew", "premium", "vol_day_b"]].tolist() == pytest.approx(
        [-0.338208, -0.061063, -0.064788], abs=1e-6
    )
    np.testing.assert_allclose(result.priors.coefficients.covariance_matrix, [[1, 0.5], [0.5, 1]])
    assert np.isfinite(result.forecast(2, volatility_x=["b", "a"]).y).all()
