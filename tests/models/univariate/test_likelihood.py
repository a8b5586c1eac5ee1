import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import ConvergenceWarning, InputError, Model
from tests import shared
from tests.oracles import grid_smoother, t_leverage_loglik

BASIC = {"mu": -0.9, "phi": 0.97, "sigma": 0.18}


def model_of(params):
    return Model(errors="t" if "nu" in params else "normal", leverage="rho" in params)


@pytest.mark.parametrize("number", [0, 4, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (1, 2, 3, 5))])
def test_reference_likelihoods(number):
    row = shared.reference("exact_loglik")[number]
    y, params, model, accuracy = shared.series(row["series"]), row["params"], model_of(row["params"]), 1e-6
    if "missing" in row:
        y[[0, 1, *range(100, 120), 500]] = np.nan
    if "model" in row:
        params, model = {**params, "h0": 0, "h0_sd": 2}, Model(**row["model"])
    found = svjax.loglik(y, params, model)
    if {"nu", "rho"} <= params.keys():
        assert found == pytest.approx(t_leverage_loglik(y, **params), abs=accuracy)
    assert found == pytest.approx(row["loglik"], abs=accuracy)


@pytest.mark.parametrize("currency", ["TRY", "CHF"])
def test_huge_single_days(currency):
    y, params = shared.series(currency), {"mu": -1.5, "phi": 0.97, "sigma": 0.2}
    expected = grid_smoother(y, **params, grid=np.arange(-10, 9, 0.05))[0]
    assert svjax.loglik(y, params) == pytest.approx(expected, abs=1e-5)
    assert svjax.filter(y, params).loglik == pytest.approx(expected, abs=1e-5)


def test_a_collapsed_particle_filter_is_finite_and_says_so():
    y = svjax.simulate(60, BASIC)["y"].set_axis(pd.date_range("2001-01-01", periods=60))
    y.iloc[52] = 60.0
    with pytest.warns(ConvergenceWarning, match="collapsed.*2001-02-22"):
        assert np.isfinite(svjax.loglik(y, BASIC, method="csir"))


def test_tiny_sigma_gives_the_likelihood_of_white_noise():
    y = np.random.default_rng(0).normal(size=1000)
    found = svjax.loglik(y, {"mu": 0.0, "phi": 0.5, "sigma": 1e-5})
    assert found == pytest.approx(stats.norm.logpdf(y).sum(), abs=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["csir", "sir"])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (
            Model(errors="t", leverage=True, constant=True, ar=1),
            {**BASIC, "nu": 4, "rho": -0.8, "const": 1, "ar1": 0.3},
        ),
        (Model(dynamics="random-walk", leverage=True), {"sigma": 0.3, "h0": -1, "rho": 0.6}),
    ],
)
def test_particle_filters_agree_with_quadrature(method, model, params):
    y = svjax.simulate(60, params, model, seed=1)["y"].to_numpy(copy=True)
    y[[0, 30, 31, 59]] = np.nan
    exact = svjax.filter(y, params, model, level=0.8)
    assert exact.loglik == pytest.approx(svjax.loglik(y, params, model), abs=1e-6)
    runs = [svjax.filter(y, params, model, method=method, level=0.8, particles=5000, seed=s) for s in range(30)]

    def figures(run):
        return np.r_[
            run.loglik, run.predicted.iloc[[0, 31, 45]].to_numpy().flat, run.filtered.iloc[[29, 58]].to_numpy().flat
        ]

    found = np.array([figures(run) for run in runs])
    # Quantiles on the grid are interpolated, to about a part in a thousand.
    slack = np.r_[0, 1e-3 * np.abs(figures(exact)[1:])]
    assert np.all(np.abs(found.mean(axis=0) - figures(exact)) < 4.5 * stats.sem(found) + slack)
    assert runs[0].effective_particles[30] == pytest.approx(5000)


@pytest.mark.exhaustive
def test_a_mean_equation_is_the_likelihood_of_its_residuals():
    x = np.sin(np.arange(60))
    y = svjax.simulate(60, BASIC)["y"].to_numpy()
    with_mean = svjax.loglik(y + 2 + 3 * x, {**BASIC, "const": 2, "x1": 3}, Model(constant=True), x=x)
    assert with_mean == pytest.approx(grid_smoother(y, **BASIC)[0], abs=1e-6)


def test_the_first_prediction_is_the_stationary_law():
    first = svjax.filter(svjax.simulate(60, BASIC)["y"], BASIC, level=0.9).predicted.iloc[0]
    law = stats.lognorm(0.09 / np.sqrt(1 - 0.97**2), scale=np.exp(-0.45))
    np.testing.assert_allclose(first, [law.mean(), law.median(), *law.interval(0.9), -0.9], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 100}, "uses no particles"),
        ({"offset": 0.1}, 'Only method="qmle"'),
        ({"method": "qmle", "offset": 0}, "y has zeros"),
        ({"method": "csir", "particles": 1}, "at least 2"),
    ],
)
def test_no_option_is_dropped(options, message):
    with pytest.raises(InputError, match=message):
        svjax.loglik([0.3, 0.0, -1.0], BASIC, **options)
