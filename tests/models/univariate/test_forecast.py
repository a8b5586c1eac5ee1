import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import ConvergenceWarning, InputError, Model, Priors
from svjax.runtime.diagnostics import mcse
from tests.made import dated, posterior_at
from tests.oracles import grid_smoother

BASIC = {"mu": -9.0, "phi": 0.9, "sigma": 0.3}
TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}


def assert_mean(samples, expected):
    assert np.all(np.abs(samples.mean(axis=0) - expected) < 4.5 * stats.sem(samples))


def test_moments_far_ahead_match_the_closed_form():
    forecast = posterior_at(BASIC, last_h=-7.0).forecast(60)
    decay = 0.9 ** np.arange(1, 61)
    mean, var = -9 + 2 * decay, 0.09 * (1 - decay**2) / (1 - 0.81)
    assert_mean(forecast.h, mean)
    assert_mean((forecast.h - mean) ** 2, var)
    assert_mean(forecast.y.cumsum(axis=1) ** 2, np.cumsum(np.exp(mean + var / 2)))
    np.testing.assert_allclose(forecast.volatility()["mean"], np.exp(mean / 2 + var / 8), rtol=4.5 * 0.35 / 80_000**0.5)
    np.testing.assert_allclose(forecast.volatility(annualise=252), forecast.volatility() * 252**0.5)
    np.testing.assert_allclose(forecast.volatility(annualise=True), forecast.volatility() * 261**0.5, rtol=0.01)


def test_a_random_walk_spreads_linearly_and_parameter_uncertainty_adds_to_it():
    walk = posterior_at({"sigma": 0.2, "h0": 0.0}, Model(dynamics="random-walk"), last_h=1.0).forecast(5)
    assert_mean((walk.h - 1) ** 2, 0.04 * np.arange(1, 6))
    vague = posterior_at({"mu": 0.0, "phi": 0.0, "sigma": 0.1}, last_h=0.0)
    vague.draws["mu"][0], vague.draws["mu"][1] = -1, 1
    assert_mean(vague.forecast(2).h ** 2, 1.01)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_leverage_carries_the_last_return_and_each_later_one(nu):
    values, y = BASIC | {"rho": -0.6} | ({"nu": nu} if nu else {}), dated(np.r_[np.sin(np.arange(59)), -3.0])
    model = Model(leverage=True, errors="t" if nu else "normal")
    forecast = posterior_at(values, model, last_h=0.0, y=y).forecast(2)
    z = -3 * (stats.chi(nu + 1).mean() / np.sqrt(nu - 2 + 9) if nu else 1)
    assert_mean(forecast.h[:, 0], -0.9 - 0.3 * 0.6 * z)
    shock = (forecast.h[:, 1] + 0.9 - 0.9 * forecast.h[:, 0]) / 0.3
    assert_mean(np.sign(forecast.y[:, 0]) * shock, -0.6 * np.sqrt(2 / np.pi))
    y.iloc[-1] = np.nan
    assert_mean((posterior_at(values, model, last_h=0.0, y=y).forecast(1).h + 0.9) ** 2, 0.09)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(6, scale=(4 / 6) ** 0.5)], ids=["normal", "t"])
def test_risk_is_a_positive_loss_that_matches_constant_volatility(law):
    values = {"mu": 0.0, "phi": 0.5, "sigma": 1e-6} | ({"nu": 6.0} if law.args else {})
    forecast = posterior_at(values, Model(errors="t" if law.args else "normal"), last_h=0.0).forecast(4)
    quantile = law.ppf(0.01)
    error = np.sqrt(0.01 * 0.99 / 1e5) / law.pdf(quantile)
    np.testing.assert_allclose(forecast.value_at_risk(0.99), -quantile, atol=4 * error)
    excess = np.sqrt(law.expect(lambda y: (y - quantile) ** 2, ub=quantile) / 1e5) / 0.01
    np.testing.assert_allclose(forecast.expected_shortfall(0.99), -law.expect(ub=quantile) / 0.01, atol=4 * excess)
    pd.testing.assert_series_equal(forecast.value_at_risk(0.01), forecast.value_at_risk(0.99))
    if not law.args:
        np.testing.assert_allclose(
            forecast.value_at_risk(cumulative=True) / np.sqrt([1, 2, 3, 4]), -quantile, atol=4 * error
        )


def test_the_mean_follows_its_recursion_and_bad_regressors_are_named():
    values = BASIC | {"const": 1.0, "ar1": 0.5, "ar2": -0.2, "a": 2.0, "b": -1.0}
    past = pd.DataFrame({"a": np.sin(np.arange(60)), "b": np.cos(np.arange(60))}, dated(np.ones(60)).index)
    posterior = posterior_at(values, Model(constant=True, ar=2), last_h=-9.0, x=past)
    future, expected = pd.DataFrame({"b": [1.0, 0, 2], "a": [0.0, 3, 1]}), list(posterior.y.iloc[-2:])
    for b, a in future.to_numpy():
        expected.append(1 + 0.5 * expected[-1] - 0.2 * expected[-2] + 2 * a - b)
    forecast = posterior.forecast(3, x=future)
    np.testing.assert_allclose(forecast.returns()["mean"], expected[2:])
    assert_mean(forecast.y, expected[2:])
    bad = [(None, "regressors a, b"), (future[:2], "3 dates"), (future[["a"]], "lacks the regressor 'b'")]
    for x, message in [*bad, (np.ones(3), "a column for each"), (future.assign(a=np.nan), "'a' has missing")]:
        with pytest.raises(InputError, match=message):
            posterior.forecast(3, x=x)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.bdate_range(end="2024-03-28", periods=21).delete(7), pd.DatetimeIndex(["2024-03-29", "2024-04-01"])),
        (
            pd.DatetimeIndex(list(pd.date_range(end="2024-01-31", periods=20, freq="ME"))),
            pd.DatetimeIndex(["2024-02-29", "2024-03-31"]),
        ),
        (pd.period_range(end="2023Q4", periods=20, freq="Q"), pd.period_range("2024Q1", periods=2, freq="Q")),
        (pd.Index(np.arange(1, 21)), [21, 22]),
        (pd.Index([f"day {j}" for j in range(20)]), [1, 2]),
    ],
)
def test_dates_continue_where_the_index_allows(index, expected):
    posterior = posterior_at(BASIC, y=pd.Series(np.sin(np.arange(20)), index))
    assert list(posterior.forecast(2).volatility().index) == list(expected)


@pytest.fixture(scope="module")
def y():
    return dated(svjax.simulate(1000, TRUTH, seed=7)["y"])


@pytest.mark.parametrize("method", ["exact", "qmle"])
def test_an_estimate_forecasts_from_its_filter_and_updates_to_the_whole_one(y, method):
    estimate = svjax.fit(y[:960], method=method)
    updated = estimate.update(y[960:999]).update(y.iloc[999])
    assert updated.y.index.equals(y.index)
    assert updated.loglik == pytest.approx(svjax.loglik(y, estimate.params, method=method), abs=1e-5)
    ahead = svjax.filter(np.r_[y, np.full(5, np.nan)], estimate.params, method=method).predicted[-5:]
    forecast = updated.forecast(5)
    assert_mean(forecast.h, ahead["h"].to_numpy())
    assert_mean(np.exp(forecast.h / 2), ahead["mean"].to_numpy())
    with pytest.raises(InputError, match="but y ends at"):
        estimate.update(y[950:])


@pytest.mark.exhaustive
def test_an_updated_posterior_is_that_of_the_whole_series(y):
    first, whole = svjax.sample(y[:930], draws=4000), svjax.sample(y, draws=4000)
    updated = first.update(y[930:])
    for name, draws in updated.draws.items():
        assert abs(draws.mean() - whole.draws[name].mean()) < 4 * np.hypot(mcse(draws), mcse(whole.draws[name]))
    for date in (500, 929, 960, 999):
        ours, theirs = updated.paths[..., date], whole.paths[..., date]
        assert abs(ours.mean() - theirs.mean()) < 4 * np.hypot(mcse(ours), mcse(theirs))
    np.testing.assert_array_equal(first.update(y[930:950]).update(y[950:]).paths, updated.paths)
    with pytest.warns(ConvergenceWarning, match="Fit the whole series again"):
        assert not first.update(y[930:] * 6, refit=False).converged


def test_with_every_parameter_fixed_an_update_is_the_exact_filter(y):
    posterior = svjax.sample(y[:55], priors=Priors(**TRUTH), draws=5000)
    last = posterior.update(y[55:64]).internals.figures["last_h"]
    _, mean, sd = grid_smoother(y[:64].to_numpy(), **TRUTH)
    assert abs(last.mean() - mean[-1]) < 4 * mcse(last)
    assert abs(np.mean((last - mean[-1]) ** 2) - sd[-1] ** 2) < 4 * mcse((last - mean[-1]) ** 2)
    forecast = posterior.forecast(3)
    assert np.isfinite(forecast.summary()).all(axis=None)
    assert_mean(forecast.h, -1 + 0.95 ** np.arange(1, 4) * (posterior.internals.figures["last_h"].mean() + 1))


def test_the_sd_is_in_closed_form_and_agrees_with_the_paths():
    values = {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "nu": 12.0, "rho": -0.6, "const": 1.0, "ar1": 0.5, "ar2": -0.2}
    model = Model(errors="t", leverage=True, constant=True, ar=2)
    forecast = posterior_at(values, model, spread=0.02, last_h=0.5).forecast(8)
    for cumulative, paths in ((False, forecast.y), (True, forecast.y.cumsum(axis=1))):
        table = forecast.returns(cumulative=cumulative)
        assert_mean((paths - table["mean"].to_numpy()) ** 2, table["sd"].to_numpy() ** 2)
    decay = 0.9 ** np.arange(1, 9)
    exact = np.exp((-9 + 2 * decay) / 2 + 0.09 * (1 - decay**2) / (1 - 0.81) / 4)
    np.testing.assert_allclose(posterior_at(BASIC, last_h=-7.0).forecast(8).returns()["sd"], exact, rtol=1e-10)


def test_a_moment_that_a_few_draws_decide_says_so():
    posterior = posterior_at({"mu": 0.0, "phi": 0.98, "sigma": 0.3}, last_h=0.0)
    assert not posterior.forecast(12).warnings
    posterior.draws["sigma"][0, :3] = 3.0
    forecast = posterior.forecast(12)
    for figure, remedy in (("volatility", "median"), ("returns", "quantiles"), ("expected_shortfall", "value at risk")):
        with pytest.warns(ConvergenceWarning, match=f"isn't determined from step.*{remedy}"):
            getattr(forecast, figure)()
    assert len(forecast.warnings) == 3
    assert np.isfinite(forecast.value_at_risk()).all()
