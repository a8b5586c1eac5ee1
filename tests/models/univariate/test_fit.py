import numpy as np
import optax
import pandas as pd
import pytest
import statsmodels.api as sm

import svjax
from svjax import BoundaryWarning, ConvergenceWarning, DataWarning, InputError, Model
from svjax.models.univariate import grid_filter, point_estimate
from tests import shared
from tests.oracles import dense_chain, dense_posterior, grid_smoother

TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}
exhaustive = pytest.mark.exhaustive
every_method = pytest.mark.parametrize("method", ["exact", pytest.param("smle", marks=exhaustive), "qmle"])


@pytest.fixture
def y():
    return svjax.simulate(1000, TRUTH, seed=5)["y"].to_numpy(copy=True)


def assert_near(estimate, params, std_err, distance, ratio):
    for name, value in params.items():
        assert abs(estimate.params[name] - value) < distance * std_err[name], name
        assert estimate.std_err[name] == pytest.approx(std_err[name], rel=ratio), name


@pytest.mark.parametrize("number", range(5))
def test_quasi_likelihood_matches_statsmodels_and_harvey(number):
    row = shared.reference("qmle")[number]
    column = row["series"].removeprefix("xrates.csv ").split(":")[0]
    y = shared.series("gbp") if column == "gbp" else shared.percent_returns("xrates.csv", column) / 100
    estimate = svjax.fit(y - y.mean(), method="qmle", offset=row["offset"])
    mu, phi, sigma = estimate.params
    assert estimate.converged
    np.testing.assert_allclose([phi, sigma**2, mu], [row["phi"], row["sigma2"], row["mu"]], rtol=2e-4)
    assert estimate.loglik == pytest.approx(row["loglik"], abs=2e-5)
    if column != "gbp":
        harvey = shared.reference("published")["harvey_loglik_without_constant"][column]
        assert estimate.loglik + 945 / 2 * np.log(2 * np.pi) == pytest.approx(harvey, abs=0.011)
    for kind, expected in row.get("std_err", {}).items():
        errors = np.sqrt(np.diag(estimate.covariance(kind.replace("_harvey_information", "-harvey"))))
        np.testing.assert_allclose([errors[1], 2 * sigma * errors[2], errors[0]], expected, rtol=1e-3)


def test_quasi_likelihood_has_the_published_criteria_and_statsmodels_tests():
    estimate = svjax.fit(shared.series("gbp"), method="qmle")
    np.testing.assert_allclose([estimate.aic, estimate.bic, estimate.hqic], [4168.439, 4182.993, 4173.986], atol=1e-3)
    mu, phi, sigma = estimate.params
    peer = sm.tsa.SARIMAX(np.log(estimate.y**2) + 1.2703628 - mu, order=(1, 0, 0), measurement_error=True)
    result = peer.filter([phi, np.pi**2 / 2, sigma**2])
    tests = result.test_serial_correlation("ljungbox", lags=40)[0, :, -1], result.test_normality(None)[0, :2]
    np.testing.assert_allclose(estimate.residual_tests(), [*tests, result.test_heteroskedasticity(None)[0]], rtol=1e-4)
    assert "jarque_bera" in str(estimate)


@exhaustive
def test_quasi_likelihood_of_a_random_walk_matches_dense_algebra():
    model = Model(dynamics="random-walk")
    y = svjax.simulate(200, {"sigma": 0.4, "h0": 0}, model)["y"].to_numpy(copy=True)
    y[50:55] = np.nan
    estimate = svjax.fit(y, model, method="qmle")

    def dense(sigma, h0):
        prior = dense_chain(200, h0, sigma**2, 0, 1, sigma**2)
        return dense_posterior(np.log(y**2) + 1.2703628, np.pi**2 / 2, *prior)

    mean, _, loglik = dense(*estimate.params)
    assert estimate.loglik == pytest.approx(loglik, abs=1e-5)
    assert all(dense(*(estimate.params + step))[2] < loglik for step in 0.002 * np.r_[np.eye(2), -np.eye(2)])
    np.testing.assert_allclose(estimate.volatility()["median"], np.exp(mean / 2), rtol=1e-6)


@pytest.mark.parametrize("number", [0, 2, *(pytest.param(number, marks=exhaustive) for number in (1, 3, 4, 5))])
def test_exact_estimates_match_the_reference(number):
    row = shared.reference("exact_mle")[number]
    estimate = svjax.fit(shared.series(row["series"]), Model(**row["model"]))
    assert estimate.converged
    assert_near(estimate, row["params"], row["std_err"], distance=0.01, ratio=0.01)
    assert estimate.loglik == pytest.approx(row["loglik"], abs=3e-4)


@pytest.mark.parametrize("series", ["gbp", pytest.param("spy", marks=exhaustive)])
def test_simulated_estimates_land_by_the_exact_ones(series):
    row, estimate = shared.row("exact_mle", series, model={}), svjax.fit(shared.series(series), method="smle")
    assert estimate.converged
    assert_near(estimate, row["params"], row["std_err"], distance=0.3, ratio=0.2)
    assert (estimate.mc_error / estimate.std_err).between(0.002, 0.2).all()


@exhaustive
def test_simulated_likelihood_converges_from_a_poor_start():
    y = svjax.simulate(1000, {"intercept": 0.05, "phi": 0.98, "sigma2": 0.02}, seed=1234)["y"]
    exact, estimate = svjax.fit(y), svjax.fit(y, method="smle", start_at={"intercept": 0.5, "phi": 0.5, "sigma2": 0.5})
    assert estimate.converged
    assert_near(estimate, exact.params, exact.std_err, distance=0.3, ratio=0.2)


@exhaustive
def test_a_mean_equation_leverage_and_gaps_with_a_random_walk():
    model, x = Model(dynamics="random-walk", leverage=True, constant=True, ar=1), 2000 + np.sin(np.arange(300))
    truth = {"sigma": 0.25, "rho": -0.5, "h0": -1.0, "const": -999.0, "ar1": 0.3, "x1": 0.5}
    y = svjax.simulate(300, truth, model, x=x)["y"].to_numpy(copy=True)
    y[[0, 1, 2, 3, 4, 5, 100]] = np.nan
    exact, simulated = (svjax.fit(y, model, x=x, method=method) for method in ("exact", "smle"))
    assert exact.converged
    assert (np.abs(exact.params - pd.Series(truth)) < 4 * exact.std_err).all()
    assert_near(simulated, exact.params, exact.std_err, distance=0.3, ratio=0.2)


@pytest.mark.filterwarnings("ignore:.*standard deviations of the rest")
@pytest.mark.parametrize("currency", ["TRY", pytest.param("CHF", marks=exhaustive)])
def test_exact_fit_through_huge_single_days(currency):
    y = shared.series(currency)
    estimate = svjax.fit(y)
    assert estimate.converged
    loglik, mean, sd = grid_smoother(y, *estimate.params, grid=np.arange(-11, 9, 0.05))
    assert estimate.loglik == pytest.approx(loglik, abs=1e-5)
    # The mean of exp(h / 2) from two moments; the skew of h adds less than 1%.
    np.testing.assert_allclose(estimate.volatility()["mean"], np.exp(mean / 2 + sd**2 / 8), rtol=0.01)


@every_method
def test_a_few_zeros_at_any_scale_and_in_any_container(method, y):
    y[[3, 400, 401]], y[[0, 500, 999]] = 0, np.nan
    plain = svjax.fit(y, method=method)
    dated = pd.Series(y, pd.bdate_range("2020-01-01", periods=1000))
    for scale, form in ((1e-4, list(y * 1e-4)), (1e4, dated * 1e4)):
        scaled = svjax.fit(form, method=method)
        assert_near(
            scaled, plain.params + np.array([2 * np.log(scale), 0, 0]), plain.std_err, distance=0.01, ratio=0.01
        )
        np.testing.assert_allclose(scaled.volatility() / scale, plain.volatility(), rtol=1e-3)
    assert scaled.volatility().index.equals(dated.index)


@every_method
def test_many_zeros_give_a_finite_fit_and_a_warning(method, y):
    y[np.random.default_rng(0).uniform(size=1000) < 0.3] = 0
    with pytest.warns(DataWarning, match="treated as missing"):
        estimate = svjax.fit(y, method=method)
    assert abs(estimate.params["sigma"] - 0.3) < 4 * estimate.std_err["sigma"]


@every_method
def test_white_noise_is_on_the_boundary(method):
    with pytest.warns(BoundaryWarning, match="sigma is on the boundary"):
        estimate = svjax.fit(np.random.default_rng(2).normal(size=1000), method=method)
    assert not estimate.converged
    assert np.isnan(estimate.std_err["phi"])
    assert abs(estimate.params["mu"]) < 4 * estimate.std_err["mu"]


@pytest.mark.filterwarnings("ignore::svjax.BoundaryWarning")
@exhaustive
def test_a_hundred_points_are_too_few(y):
    with pytest.warns(ConvergenceWarning, match="100 observations are too few"):
        assert not svjax.fit(y[:100], method="qmle").converged


@every_method
def test_a_search_that_is_cut_short_says_so(method, y):
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        estimate = svjax.fit(y, method=method, start_at={"phi": 0.1, "sigma": 1.5, "mu": 3}, max_steps=1)
    assert not estimate.converged
    assert "max_steps" in estimate.status


@pytest.mark.parametrize("method", ["qmle", *(pytest.param(name, marks=exhaustive) for name in ("exact", "smle"))])
def test_fixed_parameters(method, y):
    one, all_ = (svjax.fit(y, method=method, fixed=fixed) for fixed in ({"phi": 0.95}, TRUTH))
    assert (one.params["phi"], one.std_err["phi"], one.aic) == (0.95, 0, 4 - 2 * one.loglik)
    assert all_.params.to_dict() == TRUTH
    assert all_.loglik == pytest.approx(svjax.loglik(y, TRUTH, method=method.replace("smle", "csir")), abs=1e-6)
    assert all_.loglik < one.loglik
    assert one.converged
    assert all_.converged
    assert (all_.summary()["lower"] == all_.params).all()


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.1), pytest.param(optax.lbfgs(), marks=exhaustive)], ids=["adam", "lbfgs"]
)
def test_a_users_optimiser_finds_the_same_maximum(optimizer, y):
    default, own = svjax.fit(y, method="qmle"), svjax.fit(y, method="qmle", optimizer=optimizer)
    assert own.converged
    assert_near(own, default.params, default.std_err, distance=0.01, ratio=0.01)


def test_predictive_residuals_of_the_true_model_pass_the_tests(y):
    assert (svjax.fit(y, fixed=TRUTH).residual_tests()["p_value"] > 0.001).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "qmle", "model": Model(leverage=True)}, 'no leverage. Use method="exact"'),
        ({"method": "qmle", "model": Model(constant=True)}, "no mean"),
        ({"cov_type": "opg"}, "'hessian'"),
        ({"fixed": {"nu": 5}}, 'errors="t"'),
        ({"optimizer": "adam"}, "optax"),
    ],
)
def test_no_option_is_dropped(options, message, y):
    with pytest.raises(InputError, match=message):
        svjax.fit(y, **options)


def test_a_filter_that_its_grid_cannot_hold_warns_wherever_it_is_used(monkeypatch):
    estimate, run_filter = (
        svjax.fit(svjax.simulate(1000, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"]),
        grid_filter.run_filter,
    )
    monkeypatch.setattr(grid_filter, "run_filter", lambda *arguments: run_filter(*arguments)._replace(held=False))
    monkeypatch.setattr(point_estimate, "_EDGE_MASS", 0)
    with pytest.warns(svjax.ConvergenceWarning, match="largest grid"):
        forecast = estimate.forecast(1)
    assert "largest grid" in forecast.to_dict()["warnings"][0]
    assert estimate.filter().warnings == forecast.warnings


@pytest.mark.exhaustive
def test_the_monte_carlo_error_is_the_spread_over_seeds():
    y = svjax.simulate(1000, TRUTH, seed=1)["y"]
    fits = [svjax.fit(y, method="smle", particles=1000, seed=seed) for seed in range(16)]
    for found, claimed in (("params", "mc_error"), ("loglik", "loglik_error")):
        spread = np.std([getattr(fit, found) for fit in fits], axis=0, ddof=1)
        ratio = spread / np.sqrt(np.mean([np.square(getattr(fit, claimed)) for fit in fits], axis=0))
        assert np.all(np.abs(np.log(ratio)) < 4 / np.sqrt(2 * 15))  # The log of an sd has the error 1 / sqrt(2 df).


def test_an_update_continues_from_the_stored_filter(y, tmp_path, monkeypatch):
    once = svjax.fit(y[:900]).update(y[900:901])
    once.save(tmp_path / "fit.nc")
    with monkeypatch.context() as patch:
        patch.setattr(grid_filter, "run_filter", lambda *_: pytest.fail("the filter started again"))
        later = svjax.load(tmp_path / "fit.nc").update(y[901:990]).update(np.r_[y[990:999], np.nan])
        forecast = later.forecast(1)
    whole = np.r_[y[:999], np.nan]
    assert later.loglik == pytest.approx(grid_smoother(whole, *once.params)[0], abs=1e-6)
    afresh = svjax.fit(whole, fixed=once.params).forecast(1)
    assert forecast.h.mean() == pytest.approx(afresh.h.mean(), abs=4 * 0.3 * np.sqrt(2 / len(forecast.h)))


@pytest.mark.filterwarnings("ignore:The new observations are")
def test_an_update_beyond_the_stored_grid_filters_again(y):
    estimate = svjax.fit(y[:900]).update(y[900:901])
    crash = np.r_[y[:901], 300.0, 1.0]
    expected = grid_smoother(crash, *estimate.params, grid=np.arange(-9, 14, 0.05))[0]
    assert estimate.update(crash[901:]).loglik == pytest.approx(expected, abs=1e-5)
