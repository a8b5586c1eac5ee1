"""Skew, volatility in the mean and volatility regressors, through every verb."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import InputError, Model, Priors
from svjax.runtime.diagnostics import mcse
from tests import shared
from tests.observations import JUMPS

MODEL = Model(skew=True, leverage=True, in_mean="volatility")
TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.25, "rho": -0.5, "skew": -0.3, "premium": 0.15}
TRUTH |= {"vol_day_Tue": -0.5, "vol_day_Wed": -0.5, "vol_day_Thu": 0.0, "vol_day_Fri": 0.8}
DATES = pd.bdate_range("2020-01-06", periods=1020)
DAYS = pd.Series(pd.Categorical(DATES.strftime("%a"), ["Mon", "Tue", "Wed", "Thu", "Fri"]), DATES, name="day")
FITTED = 1000

exhaustive = pytest.mark.exhaustive


@pytest.fixture(scope="module")
def y():
    return svjax.simulate(len(DATES), TRUTH, MODEL, volatility_x=DAYS)["y"]


@pytest.fixture(scope="module")
def posterior(y):
    return svjax.sample(y[:FITTED], MODEL, volatility_x=DAYS[:FITTED])


def assert_recovers(estimates, errors):
    distances = (estimates - pd.Series(TRUTH)) / errors
    assert distances.abs().max(skipna=False) < 3.5, distances


def assert_same_means(first, second):
    for name, draws in first.draws.items():
        other = second.draws[name]
        assert abs(draws.mean() - other.mean()) < 4 * np.hypot(mcse(draws), mcse(other)), name


@pytest.mark.parametrize("number", range(7))
@exhaustive
def test_reference_likelihoods(number):
    row, y = shared.reference("richer_loglik")[number], shared.series("gbp")
    model = Model(observation=JUMPS) if "observation" in row["model"] else Model(**row["model"])
    w = pd.DataFrame({"w": np.arange(len(y)) % 5 == 0}) if "volatility_x" in row else None
    # The reference has five decimals.
    assert svjax.loglik(y, row["params"], model, volatility_x=w) == pytest.approx(row["loglik"], abs=1e-5)


@exhaustive
def test_reference_fits_with_skew_and_leverage():
    y, model = shared.series("spy"), Model(skew=True, leverage=True)
    expected, estimate = shared.row("richer_fits", "spy", by="maximum likelihood"), svjax.fit(y, model)
    errors = pd.Series(expected["std_err"])
    assert ((estimate.params - pd.Series(expected["params"])).abs() < 0.02 * errors).all()
    np.testing.assert_allclose(estimate.std_err[errors.index], errors, rtol=0.02)
    assert estimate.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    expected, posterior = shared.row("richer_fits", "spy", by="importance sampling"), svjax.sample(y, model)
    shared.assert_matches_reference(posterior, expected)
    evidence = posterior.log_evidence()
    assert evidence == pytest.approx(expected["log_evidence"], abs=4 * evidence.error + 0.05)


@pytest.mark.parametrize("errors", ["normal", pytest.param("t", marks=exhaustive)])
def test_skewed_errors_have_mean_zero_unit_variance_and_a_long_left_tail(errors):
    params = {"mu": 0.0, "phi": 0.0, "sigma": 1e-9, "skew": -0.5} | ({"nu": 12.0} if errors == "t" else {})
    e = svjax.simulate(200_000, params, Model(errors=errors, skew=True))["y"]
    assert abs(e.mean()) < 4 * stats.sem(e)
    assert abs((e**2).mean() - 1) < 4 * stats.sem(e**2)
    assert stats.skew(e) < -0.5


@exhaustive
def test_the_posterior_recovers_the_truth_and_survives_a_file(posterior, y, tmp_path):
    assert posterior.converged
    assert posterior.method == "transport"
    assert_recovers(posterior.params, posterior.summary()["sd"])
    volatility = np.log(posterior.volatility()["median"])
    assert 2 * volatility.diff()[DAYS == "Fri"].mean() == pytest.approx(
        posterior.params["vol_day_Fri"] - posterior.params["vol_day_Thu"], abs=0.05
    )
    assert stats.kstest(posterior.residuals("predictive"), "norm").pvalue > 0.001

    posterior.save(tmp_path / "fit.nc")
    loaded = svjax.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    later = [fit.update(y[FITTED:-5], volatility_x=DAYS) for fit in (posterior, loaded)]
    pd.testing.assert_frame_equal(*(fit.forecast(5, volatility_x=DAYS).summary() for fit in later))
    assert later[0].n_obs == len(y) - 5

    with pytest.raises(InputError, match="Give volatility_x"):
        posterior.forecast(2)
    with pytest.raises(InputError, match="'Sat' in 'day', but the fit knows only Mon"):
        posterior.forecast(2, volatility_x=["Mon", "Sat"])
    loaded.report(tmp_path / "fit.html")
    assert "vol_day_Fri" in (tmp_path / "fit.html").read_text()


@exhaustive
def test_a_distant_forecast_has_the_stationary_moments(y):
    estimate = svjax.fit(y[:FITTED], MODEL, volatility_x=DAYS[:FITTED], fixed=TRUTH)
    ahead = estimate.forecast(200, volatility_x=["Mon"] * 199 + ["Fri"])
    mean, variance = TRUTH["mu"] + TRUTH["vol_day_Fri"], TRUTH["sigma"] ** 2 / (1 - TRUTH["phi"] ** 2)
    volatility, square = np.exp(mean / 2 + variance / 8), np.exp(mean + variance / 2)
    sd = np.sqrt(square + TRUTH["premium"] ** 2 * (square - volatility**2))
    last = ahead.returns().iloc[-1]
    # Four Monte Carlo errors of the 25,000 paths.
    assert ahead.volatility()["mean"].iloc[-1] == pytest.approx(volatility, rel=0.011)
    assert last["mean"] == pytest.approx(TRUTH["premium"] * volatility, rel=0.011)
    assert last["sd"] == pytest.approx(sd, rel=0.012)
    assert ahead.y[:, -1].std() == pytest.approx(sd, rel=0.035)


@exhaustive
def test_the_likelihood_methods_recover_the_truth_and_rank_the_models(y):
    exact, simulated = (svjax.fit(y, MODEL, volatility_x=DAYS, method=method) for method in ("exact", "smle"))
    assert_recovers(exact.params, exact.std_err)
    assert ((simulated.params - exact.params).abs() < 4 * simulated.mc_error + 0.1 * exact.std_err).all()
    assert svjax.compare({"plain": svjax.fit(y), "rich": exact}).index[0] == "rich"


@exhaustive
@pytest.mark.parametrize("method", ["nuts", "numpyro"])
def test_the_other_samplers_agree(y, method):
    # Near phi = 1 and rho = -1 a short series has funnels, in which the plain reference diverges.
    priors = Priors.ksc(phi=dist.Uniform(0.5, 0.95), rho=dist.Uniform(-0.7, 0.7))
    data = {"y": y[:100], "model": MODEL, "volatility_x": DAYS[:100], "priors": priors}
    assert_same_means(svjax.sample(**data), svjax.sample(**data, method=method, chains=2, draws=1500))


@exhaustive
def test_gibbs_and_qmle_serve_volatility_regressors():
    params = {name: TRUTH[name] for name in TRUTH if name not in ("rho", "skew", "premium")}
    y = svjax.simulate(len(DAYS), params, volatility_x=DAYS)["y"]
    assert_same_means(svjax.sample(y, volatility_x=DAYS), svjax.sample(y, volatility_x=DAYS, method="gibbs"))
    quasi = svjax.fit(y, volatility_x=DAYS, method="qmle")
    assert ((quasi.params - pd.Series(params)).abs() < 3.5 * quasi.std_err).all()


@pytest.mark.parametrize("model", [Model(skew=True), Model(in_mean="variance"), Model(observation=JUMPS)], ids=str)
def test_gibbs_and_qmle_name_a_method_that_can(model, y):
    with pytest.raises(InputError, match="transport"):
        svjax.sample(y, model, method="gibbs")
    with pytest.raises(InputError, match="exact"):
        svjax.fit(y, model, method="qmle")


@exhaustive
def test_rescaling_changes_only_the_units(y):
    model, w = Model(skew=True, in_mean="variance"), np.cos(np.arange(len(y)))
    small, large = svjax.fit(y, model, volatility_x=w), svjax.fit(1000 * y, model, volatility_x=50 * w + 7)
    back = large.params * pd.Series({"premium": 1000, "vol_x1": 50}).reindex(large.params.index, fill_value=1)
    back["mu"] += 7 * large.params["vol_x1"] - 2 * np.log(1000)
    assert ((back - small.params).abs() < 0.01 * small.std_err).all()


@exhaustive
def test_single_precision_agrees(y, posterior):
    assert_same_means(posterior, svjax.sample(y[:FITTED], MODEL, volatility_x=DAYS[:FITTED], dtype="float32"))


@exhaustive
def test_batches_and_checkpoints_tell_volatility_regressors_apart(y, tmp_path):
    table = pd.DataFrame({"a": y, "b": y.where(y.index > DATES[100])})
    for w in (DAYS, DAYS.shift(1, fill_value="Fri")):
        rows = svjax.fit_many(table, volatility_x=w, out=tmp_path / "batch", overwrite=w is not DAYS)
        found = rows.set_index(["series", "parameter"])["estimate"]["b"]
        np.testing.assert_allclose(found, svjax.fit(y[101:], volatility_x=w[101:]).params, atol=1e-6)
    with pytest.raises(InputError, match="data"):
        svjax.fit_many(table, volatility_x=DAYS, out=tmp_path / "batch")
    first, again = (svjax.sample(y, MODEL, volatility_x=DAYS, checkpoint=tmp_path / "run.npz") for _ in range(2))
    pd.testing.assert_series_equal(first.params, again.params)
    with pytest.raises(InputError, match="data"):
        svjax.sample(y, MODEL, volatility_x=DAYS.shift(1, fill_value="Fri"), checkpoint=tmp_path / "run.npz")


@exhaustive
def test_a_backtest_with_every_option_is_calibrated(y):
    test = svjax.backtest(y, MODEL, volatility_x=DAYS, first=600, refit=210)
    assert stats.kstest(test.pit, "uniform").pvalue > 0.001


@exhaustive
def test_the_opening_bars_violations_come_down_to_the_stated_rate():
    bar = np.tile(np.arange(78), 80)
    pattern = 1 + 2 * np.exp(-bar / 6) + 0.6 * np.exp(-(77 - bar) / 6)
    y = pattern * svjax.simulate(len(bar), {"mu": -6, "phi": 0.995, "sigma": 0.05})["y"]
    time_of_day = pd.Series(pd.cut(bar, [-1, 0, 2, 5, 9, 15, 25, 65, 73, 77]), name="bars")
    chances = [
        stats.binom.sf(test.violations[0.99].iloc[::78].sum() - 1, 60, 0.01)
        for w in (None, time_of_day)
        for test in [svjax.backtest(y, volatility_x=w, first=1560, window=1560, refit=780, levels=0.99)]
    ]
    assert chances[0] < 1e-6 < 0.01 < chances[1]


@exhaustive
@pytest.mark.parametrize("method", ["transport", "gibbs"])
def test_a_joint_prior_gives_the_conjugate_posterior_under_constant_volatility(method, tmp_path):
    generator, mean, covariance = (
        np.random.default_rng(0),
        np.array([1.0, -1.0]),
        np.array([[0.04, 0.035], [0.035, 0.04]]),
    )
    x = generator.normal(size=40)
    y, design = 0.3 + 0.5 * x + generator.normal(size=40), np.column_stack([np.ones(40), x])
    priors = Priors(mu=0.0, phi=0.0, sigma=1e-4, coefficients=dist.MultivariateNormal(mean, covariance))
    posterior = svjax.sample(y, Model(constant=True), x=x, priors=priors, method=method)
    spread = np.linalg.inv(np.linalg.inv(covariance) + design.T @ design)
    centre = spread @ (np.linalg.solve(covariance, mean) + design.T @ y)
    first, second = posterior.draws["const"] - centre[0], posterior.draws["x1"] - centre[1]
    for errors in (first, second, first**2 - spread[0, 0], first * second - spread[0, 1]):
        assert abs(errors.mean()) < 4 * mcse(errors)
    posterior.save(tmp_path / "fit.nc")
    evidence = svjax.load(tmp_path / "fit.nc").log_evidence()
    marginal = stats.multivariate_normal(design @ mean, np.eye(40) + design @ covariance @ design.T)
    assert evidence == pytest.approx(marginal.logpdf(y), abs=4 * evidence.error + 1e-3)
