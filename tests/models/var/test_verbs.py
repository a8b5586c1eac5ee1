"""The verbs on a VAR. The fits of the main suite share one program with docs/var.md."""

import json
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special

import svjax
from svjax import VAR, InputError, Priors, VARPriors
from svjax.runtime.diagnostics import mcse
from tests import shared
from tests.models.var.examples import IMPACT, LAGS, MODEL, MU, TRUTH, made, table

US, OUTLIERS, LEVELS = svjax.load_example("us"), VAR(4, outliers=True), VARPriors(levels=["UNEMPLOYMENT", "RATE"])
SHORT = {"priors": LEVELS, "chains": 2, "draws": 400}
short_runs = pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")


@cache
def fit():
    return svjax.sample(US, OUTLIERS, **SHORT)


def assert_agree(first, second):
    """Draws [chains, draws, ...] have means within 4.5 Monte Carlo errors."""
    first, second = (draws.reshape(*draws.shape[:2], -1) for draws in (first, second))
    assert (
        np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) < 4.5 * np.hypot(mcse(first), mcse(second))
    ).all()


def assert_outliers_follow_bayes_rule(post, table):
    """Check each date's outlier probability against Bayes' rule, averaged over the draws of everything else."""
    y, order = table.to_numpy(), post.model.lags
    kept = {name: draws[:, :: post.path_stride] for name, draws in post.draws.items()}
    past = np.stack([y[order - lag : len(y) - lag] for lag in range(1, order + 1)])
    residuals = y[order:].T - kept["constant"][..., None] - np.einsum("cdlij,ltj->cdit", kept["lags"], past)
    squares = ((kept["impact"] @ residuals) ** 2 * np.exp(-post.paths["h"].astype(float))).sum(axis=2)

    def log_density(size):
        return -y.shape[1] * np.log(size) - squares / (2 * size**2)

    sizes = np.linspace(2, 20, 31)
    log_ratio = special.logsumexp([log_density(size) for size in sizes], axis=0) - np.log(len(sizes)) - log_density(1)
    expected = special.expit(special.logit(kept["outlier_rate"])[..., None] + log_ratio)
    # Given the rest, each draw's indicator is a coin with that chance. The last term allows for a few rare heads.
    count = expected[..., 0].size
    error = np.sqrt(np.mean(expected * (1 - expected), axis=(0, 1)) / count)
    if post.path_stride > 1:
        error = np.hypot(error, np.nan_to_num(mcse(expected)))
    found, expected = post.outliers().to_numpy(), expected.mean(axis=(0, 1))
    assert (np.abs(found - expected) < 4.5 * error + 3 / count).all()
    assert found.sum() == pytest.approx(expected.sum(), abs=4.5 * np.linalg.norm(error))


def next_row(post):
    """Each draw's mean and log variances of the next row."""
    fitted = post.internals
    mean = post.draws["constant"] + np.einsum("cdlij,cdlj->cdi", post.draws["lags"], fitted.figures["recent"])
    return mean, np.log(fitted.last_covariance().variances()).reshape(mean.shape)


@short_runs
@pytest.mark.exhaustive
def test_reversed_columns_in_other_units_give_the_same_forecasts():
    units = np.array([1000, 1, 0.01, 1])
    mean, log_variances = next_row(svjax.sample((US * units).iloc[:, ::-1], OUTLIERS, seed=1, **SHORT))
    assert_agree(mean[..., ::-1] / units, next_row(fit())[0])
    assert_agree(log_variances[..., ::-1] - 2 * np.log(units), next_row(fit())[1])


@short_runs
def test_a_fit_finds_2020_and_presents_itself(tmp_path):
    post = fit()
    assert post.draws["lags"].shape == (2, 400, 4, 4, 4)
    assert post.outliers()["2020-04-01"] > 0.9
    assert post.coefficients().loc["RATE lag 1", "GDP"] == pytest.approx(post.params["lags[1, GDP, RATE]"])
    assert not post.stats["failed"].any()
    assert "2020-04-01" in json.dumps(post.to_dict(), allow_nan=False)
    assert post.to_arviz().posterior["lags"]["variable"].to_numpy().tolist() == list(US.columns)
    assert post.to_arviz().posterior["lags"].dims[:4] == ("chain", "draw", "lag", "equation")
    post.to_csv(tmp_path / "responses.csv", "responses")
    assert len(pd.read_csv(tmp_path / "responses.csv")) == 4 * 4 * 21
    assert svjax.simulate(5, post.params, OUTLIERS)["y"].columns.equals(US.columns)


@short_runs
def test_outlier_probabilities_follow_bayes_rule():
    assert_outliers_follow_bayes_rule(fit(), US)


@short_runs
def test_a_checkpoint_gives_the_same_draws_and_refuses_other_priors(tmp_path):
    options = SHORT | {"draws": 20, "warmup": 20, "checkpoint": tmp_path / "run.npz"}
    first, again = (svjax.sample(US, OUTLIERS, **options) for _ in range(2))
    np.testing.assert_array_equal(first.draws["lags"], again.draws["lags"])
    with pytest.raises(InputError, match="priors"):
        svjax.sample(US, OUTLIERS, **options | {"priors": VARPriors(own_tightness=dist.Exponential(5.0))})


@short_runs
def test_a_backtest_uses_only_earlier_rows():
    changed, options = US.copy(), {"first": -3, "refit": 2, "horizon": 2, "priors": LEVELS, "draws": 100, "warmup": 50}
    changed.iloc[-2:] += 1
    test, other = (svjax.backtest(y, OUTLIERS, **options) for y in (US, changed))
    pd.testing.assert_frame_equal(test.forecasts.iloc[:2], other.forecasts.iloc[:2])
    assert test.forecasts["RATE", 2].iloc[2] == other.forecasts["RATE", 2].iloc[2]
    assert test.forecasts["RATE", 1].iloc[2] != other.forecasts["RATE", 1].iloc[2]
    summary, errors = test.summary(), US["RATE"] - test.forecasts["RATE", 2]
    assert summary.loc["RATE"]["forecasts"].tolist() == [3, 2]
    assert summary.loc["RATE"].loc[2, "rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert summary.loc["GDP"].loc[1, "coverage_0.95"] == test.pit["GDP", 1].between(0.025, 0.975).mean()
    assert test.to_frame().xs(("RATE", 2), level=(1, 2))["error"].iloc[-1] == errors.iloc[-1]
    assert json.loads(json.dumps(test.to_dict(), allow_nan=False))["series"]["GDP"]["2"]["forecasts"] == 2
    assert "RATE, step 2" in str(test)


@short_runs
def test_a_rate_that_is_exactly_flat_for_years_gives_a_finite_fit_that_says_so():
    flat = US.assign(RATE=US["RATE"].mask(US.index.year.isin(range(2002, 2016)), 0.25))
    with pytest.warns(svjax.DataWarning, match="all but vanishes"):
        post = svjax.sample(flat, OUTLIERS, **SHORT | {"chains": 1, "warmup": 600})
    assert np.isfinite(post.forecast(4).y).all()
    lags = post.draws["lags"][0]
    companions = np.tile(np.eye(16, k=-4), (len(lags), 1, 1))
    companions[:, :4] = np.concatenate(list(lags.swapaxes(0, 1)), axis=-1)
    assert post.explosive_share() == np.mean(np.abs(np.linalg.eigvals(companions)).max(axis=1) >= 1)


def test_the_simulator_has_the_models_shocks():
    frame = svjax.simulate(20_000, TRUTH | {"outlier_rate": 0.1}, VAR(2, impact="triangular", outliers=True))
    y, h, sizes = frame["y"].to_numpy(), frame["h"].to_numpy()[2:], frame["outlier"].to_numpy()[2:]
    errors = (y[2:] - TRUTH["constant"] - y[1:-1] @ LAGS[0].T - y[:-2] @ LAGS[1].T) @ IMPACT.T / np.exp(h / 2)
    np.testing.assert_allclose(np.cov(errors.T / sizes), np.eye(3), atol=4.5 * (2 / len(h)) ** 0.5)
    np.testing.assert_allclose(h.mean(axis=0), MU, atol=4.5 * 0.4 / 0.2 / len(h) ** 0.5)
    assert np.mean(sizes > 1) == pytest.approx(0.1, abs=4.5 * 0.3 / len(h) ** 0.5)


def sampled(y=None, model=MODEL, **options):
    return svjax.sample(table() if y is None else y, model, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VAR(0), "lags must be"),
        (lambda: VAR(1, impact="lower"), "'free', 'triangular'"),
        (lambda: VARPriors(lag_sd=-1), "lag_sd"),
        (lambda: VARPriors(lag_sd=1, own_tightness=0.1), "not both"),
        (lambda: VARPriors(outlier_rate=dist.Uniform(2, 3)), "no mass"),
        (lambda: sampled(table()["a"]), r"svjax.Model\(\)"),
        (lambda: sampled(table().assign(d=table()["a"] + table()["b"])), "d is a combination of a, b"),
        (lambda: sampled(table().assign(d=1.0)), "constant in d"),
        (lambda: sampled(model=VAR(38)), "fewer lags"),
        (lambda: sampled(priors=Priors()), "VARPriors"),
        (lambda: sampled(priors=VARPriors(levels="z")), "levels names 'z'"),
        (lambda: sampled(priors=VARPriors(outlier_rate=0.1)), "outliers=True"),
        (lambda: sampled(priors=VARPriors(volatility=Priors(rho=0.1))), "has rho"),
        (lambda: sampled(model=VAR(), priors=VARPriors(volatility=Priors(mu=1))), "mu is 0"),
        (lambda: sampled(x=np.where(np.arange(40) == 9, np.nan, np.arange(40))), "missing on 2002-04-01"),
        (lambda: sampled(x=np.ones(40)), "constant"),
        (lambda: sampled(zeros="missing"), "Mark missing ones"),
        (lambda: sampled(method="nuts"), 'method="gibbs" or method="numpyro"'),
        (lambda: sampled(draws=10**8), "GB of memory"),
        (lambda: svjax.fit(table(), MODEL), "sample"),
        (lambda: svjax.backtest(table(), MODEL, weights=[1, 0, 0]), "scores each series"),
        (lambda: svjax.compare([made(), made()]), "backtest"),
        (lambda: made().log_evidence(), "backtest"),
        (lambda: made().outliers(), "outliers=True"),
        (lambda: svjax.simulate(5, TRUTH | {"impact": IMPACT.T}, MODEL), "zeros above it"),
        (lambda: svjax.simulate(5, TRUTH | {"lags": LAGS[0]}, MODEL), r"shape \(2, 3, 3\)"),
        (lambda: svjax.simulate(5, TRUTH, VAR(2)), "'mu', which this model lacks"),
    ],
)
def test_what_cannot_be_served_is_refused_with_a_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.long
def test_constant_volatility_and_wide_priors_give_least_squares():
    from statsmodels.tsa.api import VAR as LeastSquares

    y = svjax.simulate(1002, TRUTH | {"sigma": 1e-6}, MODEL)["y"]
    priors = VARPriors(lag_sd=100, impact_sd=100, volatility=Priors(phi=0, sigma=1e-4))
    post, fitted = svjax.sample(y, MODEL, priors=priors, chains=2), LeastSquares(y.to_numpy()).fit(2)
    draws = post.draws["lags"]
    assert post.converged
    assert (np.abs(draws.mean(axis=(0, 1)) - fitted.coefs).ravel() < 4.5 * mcse(draws.reshape(2, -1, 18))).all()
    # The rest agree to order 1 / T, which is a thirtieth of a posterior sd, beside the Monte Carlo error.
    responses = post.impulse_responses(6)
    sd = (responses["upper"] - responses["lower"]) / 3.92
    assert (np.abs(responses["median"] - fitted.irf(6).orth_irfs.T.ravel()) <= 0.3 * sd + 1e-9).all()
    forecast = post.forecast(6).summary()
    assert (np.abs(forecast["mean"] - fitted.forecast(y.to_numpy()[-2:], 6).T.ravel()) < 0.02 * forecast["sd"]).all()
    np.testing.assert_allclose(forecast["sd"], np.sqrt(np.einsum("hjj->jh", fitted.mse(6))).ravel(), rtol=0.03)


@pytest.mark.long
@pytest.mark.parametrize("outliers", [False, True])
def test_chans_figures(outliers):
    expected = shared.row("multivariate", "macro5")
    y = pd.read_csv(shared.path("data/macro5.csv"), index_col=0, parse_dates=True)
    volatility = Priors(mu=dist.Normal(0, 10), phi=dist.Normal(0.98, 0.05), sigma2=dist.InverseGamma(3, 0.2))
    y = y[["UNRATE", "PCECTPI", "FEDFUNDS", "NFCI", "GDPC1"]].iloc[4:]
    post = svjax.sample(
        y,
        VAR(4, impact="triangular", outliers=outliers),
        priors=VARPriors(constant_sd=10, volatility=volatility),
    )
    if outliers:
        assert post.params["outlier_rate"] == pytest.approx(expected["with_outliers"]["rate"], abs=0.002)
        # He has 0.98 and 0.97 for two quarters that Bayes' rule makes certain here.
        assert_outliers_follow_bayes_rule(post, y)
        for quarter, probability in expected["with_outliers"]["probability"].items():
            assert post.outliers()[pd.Period(quarter).start_time] > probability - 0.03
        return
    for name, mean in expected["mean"].items():  # His figures have two digits, and Monte Carlo error of their own.
        assert post.params[name] == pytest.approx(mean, abs=4 * mcse(post.draws[name]) + 0.1 * expected["sd"][name])
        assert post.draws[name].std() == pytest.approx(expected["sd"][name], rel=0.15)


@pytest.mark.long
@short_runs
def test_more_coefficients_than_dates_and_series_that_start_late_are_fitted():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 9)).cumsum(axis=0) + 100)
    y.iloc[:8, 0] = y.iloc[-3:, 1] = np.nan
    post = svjax.sample(y, VAR(3, dynamics="random-walk"), priors=VARPriors(levels=True), draws=200, chains=1)
    assert len(post.volatility(0)) == 21
    assert not post.stats["failed"].any()
    assert np.abs(post.forecast(1).mean().iloc[0] - y.ffill().iloc[-1]).max() < 5


@pytest.mark.long
@short_runs
def test_with_outliers_the_extremes_of_2020_leave_later_forecasts_alone():
    y = US[:"2021-04-01"]
    calm = y.mask(np.outer(y.index.isin(pd.to_datetime(["2020-04-01", "2020-07-01"])), np.ones(4, bool)))
    bands = [svjax.sample(own, OUTLIERS, **SHORT).forecast(4).summary(0.68).loc["GDP"] for own in (y, calm)]
    widths = [band["upper"] - band["lower"] for band in bands]
    assert (np.abs(bands[0]["median"] - bands[1]["median"]) < widths[1] / 2).all()
    assert (widths[0] < 1.5 * widths[1]).all()


@pytest.mark.exhaustive
def test_no_chain_is_trapped_where_rounding_erases_the_shocks_of_a_log_variance():
    """On white noise sigma's posterior reaches zero, but has next to no mass below 1e-12."""
    values = np.random.default_rng(0).normal(size=(78, 2))
    values[-2, 0] = 3
    table = pd.DataFrame(values, pd.date_range("2000", periods=78, freq="QS"))
    posterior = svjax.sample(table, svjax.VAR(1), draws=13_000)
    assert posterior.draws["sigma"].min() > 1e-12
