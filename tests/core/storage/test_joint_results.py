"""Saved fits of several series."""

import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import svjax
from svjax import FactorPriors, InputError, Priors
from tests.made import posterior_at
from tests.models.factor.examples import NAMES, RICH_MODEL, made

FIXTURES = Path(__file__).with_name("format2")


def format_of(result, path):
    result.save(path)
    with h5py.File(path) as file:
        return int(np.ravel(file.attrs["svjax_format"])[0])


@pytest.mark.parametrize("names", [["US$/A$", "=b", "ç", "a b", "time", "7"], [7203, 5, 4, 3, 2, 1]])
def test_a_posterior_comes_back_whole_and_arviz_opens_it(names, tmp_path):
    model = replace(RICH_MODEL, zero_loadings={names[0]: [False, True]})
    priors = FactorPriors(loading_sd=2, factors=Priors(phi=0.95, nu=dist.LogNormal(2.0, 0.5)))
    posterior = made(model, draws=20, stride=3, spread=0.3, scatter=0.1)
    panel = replace(posterior.internals.panel, y=posterior.y.set_axis(names, axis=1))
    posterior = replace(
        posterior, internals=replace(posterior.internals, dataset=panel, priors=priors), notes=("A note.",)
    )
    assert format_of(posterior, tmp_path / "fit.nc") == 2
    loaded = svjax.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, repr(loaded.priors), str(loaded)) == (
        svjax.FactorPosterior,
        model,
        repr(priors),
        str(posterior),
    )
    for view in (lambda p: p.y, lambda p: p.summary(), lambda p: p.covariance(), lambda p: p.volatility(names[1])):
        pd.testing.assert_frame_equal(view(loaded), view(posterior), check_exact=True)
    opened = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(opened.posterior["mu"].sel(series=names[1]), posterior.draws["mu"][..., 1])


def test_one_series_keeps_format_1_unless_it_needs_more(tmp_path):
    values = {"mu": -1.0, "phi": 0.9, "sigma": 0.3}
    assert format_of(posterior_at(values, svjax.Model()), tmp_path / "a.nc") == 1
    assert format_of(posterior_at(values | {"skew": 0.1}, svjax.Model(skew=True)), tmp_path / "a.nc") == 2


def test_a_damaged_file_is_called_so(tmp_path):
    (tmp_path / "cut.nc").write_bytes((FIXTURES / "factors.nc").read_bytes()[:20_000])
    with pytest.raises(InputError, match="damaged"):
        svjax.load(tmp_path / "cut.nc")


def test_a_factor_model_of_format_2_still_opens():
    loaded, expected = svjax.load(FIXTURES / "factors.nc"), json.loads((FIXTURES / "factors.json").read_text())
    assert (loaded.model, list(loaded.y), loaded.y.index[-1]) == (RICH_MODEL, NAMES, pd.Timestamp("2020-02-13"))
    np.testing.assert_allclose(loaded.loadings(), expected["loadings"])
    np.testing.assert_allclose(loaded.covariance(10), expected["covariance"], rtol=1e-5)
    assert loaded.internals.panel.added == 2
    assert loaded.internals.panel.readings[1].describe() == expected["reading"]
    assert np.isfinite(loaded.volatility()).all(axis=None)
