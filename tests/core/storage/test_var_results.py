"""A VAR's result in a file."""

import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import svjax
from tests.models.var.examples import made, table

FIXTURE = Path(__file__).parent / "format2"
PRIORS = svjax.VARPriors(
    levels=["a"],
    own_tightness=dist.LogNormal(-2.0, 1.0),
    outlier_rate=dist.Beta(1.0, 9.0),
    volatility=svjax.Priors.ksc(),
)


def updated():
    """What the fixture holds."""
    x = pd.DataFrame({"oil": np.cos(np.arange(40))}, table().index)
    post = made(svjax.VAR(2, impact="triangular", errors="t", outliers=True), draws=30, x=x, scatter=0.002)
    return replace(post, internals=replace(post.internals, priors=PRIORS)).update([[5.0, np.nan, 2.0]], x=[[0.5]])


def test_an_updated_fit_comes_back_with_its_priors_and_forecasts(tmp_path):
    (post := updated()).save(tmp_path / "var.nc")
    loaded = svjax.load(tmp_path / "var.nc")
    assert (type(loaded), loaded.model, str(loaded)) == (svjax.VARPosterior, post.model, str(post))
    assert loaded.internals.priors.own_tightness.scale == 1
    assert (loaded.priors.levels, loaded.priors.outlier_rate) == (("a",), PRIORS.outlier_rate)
    np.testing.assert_array_equal(*(fit.forecast(1, x=[[1.0]], simulations=50).y for fit in (loaded, post)))


def test_a_file_of_format_2_still_opens():
    loaded, expected = svjax.load(FIXTURE / "var.nc"), json.loads((FIXTURE / "var.json").read_text())
    np.testing.assert_allclose(loaded.params[list(expected["params"])], list(expected["params"].values()))
    np.testing.assert_allclose(loaded.covariance(-2), expected["covariance"], rtol=1e-5)
    assert np.isfinite(loaded.forecast(1, x=[[1.0]], simulations=50).y).all()


def test_arviz_summarises_a_var_and_selects_its_variables():
    post = svjax.load(FIXTURE / "var.nc")
    data = post.to_arviz()
    lags = post.draws["lags"]
    summary = az.summary(data, kind="stats", round_to="none")
    assert summary.loc["lags[2, a, b]", "mean"] == pytest.approx(lags[:, :, 1, 0, 1].mean(), rel=1e-5)
    np.testing.assert_array_equal(data.posterior["lags"].sel(variable="b"), lags[..., 1])
    assert data.posterior["lags"].dims[-1] == ("variable" if az.__version__.startswith("0.") else "series")


def test_arviz_summarises_a_saved_var(tmp_path):
    (post := svjax.load(FIXTURE / "var.nc")).save(tmp_path / "var.nc")
    data = az.from_netcdf(tmp_path / "var.nc")
    lags = post.draws["lags"]
    summary = az.summary(data, kind="stats", round_to="none")
    assert summary.loc["lags[2, a, b]", "mean"] == pytest.approx(lags[:, :, 1, 0, 1].mean(), rel=1e-5)
    np.testing.assert_array_equal(data.posterior["lags"].sel(variable="b"), lags[..., 1])
    np.testing.assert_array_equal(svjax.load(tmp_path / "var.nc").draws["lags"], lags)
