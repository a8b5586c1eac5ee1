"""Inputs that have broken other libraries, and exact answers, for every exact sampler."""

from functools import partial

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import BoundaryWarning, ConvergenceWarning, DataWarning, Model, Priors
from svjax.runtime.diagnostics import mcse
from tests import shared
from tests.oracles import grid_smoother

pytestmark = pytest.mark.filterwarnings("ignore:.*divergent")
TRUTH = {"mu": -1.0, "phi": 0.9, "sigma": 0.4}


@pytest.fixture(params=["transport", *(pytest.param(name, marks=pytest.mark.exhaustive) for name in ("gibbs", "nuts"))])
def sample(request):
    return partial(svjax.sample, method=request.param)


@pytest.fixture
def y():
    return svjax.simulate(1000, TRUTH, seed=3)["y"].to_numpy(copy=True)


def assert_close(draws, other, shift=0.0):
    assert abs(draws.mean() - other.mean() - shift) < 4 * np.hypot(mcse(draws), mcse(other))


@pytest.mark.parametrize(
    ("series", "priors"),
    [
        ("gbp", "ksc"),
        ("gbp", "default"),
        ("usd", "default"),
        *(pytest.param("cpi", priors, marks=pytest.mark.exhaustive) for priors in ("stan", "default")),
    ],
)
def test_matches_the_exact_posterior(sample, series, priors):
    posterior = sample(shared.series(series), priors=getattr(Priors, priors)(), draws=2500, chains=2)
    exact = shared.row("exact_posterior", series, model={}, priors=priors)
    shared.assert_matches_reference(posterior, exact)
    assert posterior.log_evidence() == pytest.approx(exact["log_evidence"], abs=0.1)


def test_a_few_zeros_at_any_scale(sample, y):
    y[[5, 300, 301, 800]] = 0
    plain = sample(y)
    for scale in (1e-4, 1e4):
        scaled = sample(y * scale, seed=1)
        assert scaled.converged
        for name, shift in (("phi", 0), ("sigma", 0), ("mu", 2 * np.log(scale))):
            assert_close(scaled.draws[name], plain.draws[name], shift)
        np.testing.assert_allclose(scaled.volatility()["mean"] / scale, plain.volatility()["mean"], rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*standard deviations of the rest")
def test_path_is_exact_at_zeros_gaps_and_a_crash(sample, y):
    y = y[:60]
    y[[10, 11, 12]], y[20], y[40], y[[0, 30, 31, 59]] = 0, 1e-9, 36 * y.std(), np.nan
    values = {"mu": -1.0, "phi": 0.9, "sigma": 0.2}
    posterior = sample(y, priors=Priors(**values), draws=10_000, keep_paths=True)
    _, mean, sd = grid_smoother(y, **values)
    paths = np.moveaxis(posterior.paths.astype(float), -1, 0)
    assert max(mcse(h) / s for h, s in zip(paths, sd, strict=True)) < 0.05
    assert max(abs(h.mean() - m) / mcse(h) for h, m in zip(paths, mean, strict=True)) < 4.2
    squares = (paths - mean[:, None, None]) ** 2
    assert max(abs(square.mean() - s**2) / mcse(square) for square, s in zip(squares, sd, strict=True)) < 4.2

    assert posterior.params.to_dict() == values
    assert posterior.converged
    assert (posterior.summary()["sd"] == 0).all()
    assert posterior.n_obs == 56
    assert np.isfinite(posterior.volatility()).all(axis=None)


@pytest.mark.exhaustive
def test_one_free_parameter_honours_its_prior(sample, y):
    y = y[:60]
    posterior = sample(y, priors=Priors(mu=-1.0, phi=0.9, sigma2=dist.InverseGamma(3.0, 1.5)), draws=5000)
    assert (posterior.draws["phi"] == 0.9).all()
    sigma = np.linspace(0.15, 2.0, 38)
    loglik = np.array([grid_smoother(y, -1.0, 0.9, s, grid=np.linspace(-20, 16, 300))[0] for s in sigma])
    weight = np.exp(loglik - loglik.max()) * stats.invgamma(3, scale=1.5).pdf(sigma**2) * sigma
    assert abs(posterior.params["sigma"] - weight @ sigma / weight.sum()) < 4 * mcse(posterior.draws["sigma"])


def test_a_36_sd_day_gives_chains_that_move_and_agree(sample):
    with pytest.warns(DataWarning, match="standard deviations of the rest"):
        posterior = sample(shared.series("TRY"))
    assert posterior.converged
    assert posterior.summary()["ess_bulk"].min() > 500


def test_rounded_prices_with_many_zeros(sample):
    with pytest.warns(DataWarning, match="163 of the 3,139 returns are zero.*treated as rounded"):
        posterior = sample(shared.percent_returns("ecb.csv", "DKK"))
    assert posterior.converged
    assert posterior.params["sigma"] < 1


def test_an_illiquid_stock_does_not_run_off(sample, y):
    y[np.random.default_rng(0).uniform(size=len(y)) < 0.3] = 0
    with pytest.warns(DataWarning, match="treated as missing"):
        posterior = sample(y)
    assert abs(posterior.params["sigma"] - TRUTH["sigma"]) < 4 * posterior.draws["sigma"].std()


def test_white_noise_reports_the_boundary(sample):
    with pytest.warns(BoundaryWarning, match="boundary at 0"):
        posterior = sample(np.random.default_rng(0).normal(size=1000), draws=5000)
    assert posterior.params["sigma"] < 0.2


def test_every_container_gives_the_same_answer(sample, y):
    whole = np.round(1000 * y).astype(int)
    dated = pd.Series(whole, pd.bdate_range("2020-01-01", periods=len(y)), name="returns")
    forms = [whole.astype(float), whole.tolist(), whole, whole.astype(np.float32), dated.astype("Int64"), dated]
    with pytest.warns(ConvergenceWarning):
        results = [sample(form, Model(), draws=5, warmup=5, chains=1) for form in forms]
    for result in results:
        np.testing.assert_array_equal(result.paths, results[0].paths)
    assert results[-1].volatility().index.equals(dated.index)
