"""A factor model's forecasts and updates, against closed forms, scipy, and a plain filter on dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import svjax
from svjax import ConvergenceWarning, DataWarning, InputError
from svjax.core.backtests.scorer import Window
from svjax.core.particles import resized
from svjax.models.factor.backtest import score_rows
from svjax.models.factor.filter import observe_row
from tests.models.factor.examples import LOADINGS, NAMES, RICH, RICH_MODEL, TRUTH, dense, made, simulated

L, WEIGHTS = LOADINGS.to_numpy(), np.array([0.5, 0.2, 0.0, -0.3, 0.4, 0.2])
CONSTANT_COVARIANCE = dense(L, np.zeros(2), np.full(6, -1.0))
PATHS = 20_000


@pytest.fixture(scope="module")
def normal():
    """Its volatilities never move, so its future is multivariate normal."""
    return made(sigma=1e-9, factor_sigma=1e-9)


@pytest.fixture(scope="module")
def forecast(normal):
    return normal.forecast(3, simulations=PATHS)


@pytest.fixture(scope="module")
def later():
    return simulated()["y"][30:40]


def test_a_portfolio_of_normal_returns_has_the_normal_risk(forecast):
    portfolio, sd = forecast.portfolio(WEIGHTS), np.sqrt(WEIGHTS @ CONSTANT_COVARIANCE @ WEIGHTS)
    z, density = stats.norm.ppf(0.95), stats.norm.pdf(stats.norm.ppf(0.95))
    error = np.sqrt(0.05 * 0.95 / PATHS) / density  # That of the quantile. The shortfall's is 1.2 times as large.
    np.testing.assert_allclose(portfolio.value_at_risk(0.95) / sd, z, atol=4 * error)
    np.testing.assert_allclose(portfolio.expected_shortfall(0.95) / sd, density / 0.05, atol=5 * error)
    np.testing.assert_allclose(
        portfolio.value_at_risk(0.95, cumulative=True) / sd / np.sqrt([1, 2, 3]), z, atol=4 * error
    )
    np.testing.assert_allclose(portfolio.volatility()["mean"], sd, rtol=1e-6)
    np.testing.assert_array_equal(forecast["c"].y, forecast.y[..., 2])
    assert isinstance(portfolio, svjax.Forecast)


def test_minimum_variance_weights_are_those_of_an_optimiser(forecast):
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = optimize.minimize(lambda w: w @ CONSTANT_COVARIANCE @ w, np.ones(6) / 6, constraints=whole, tol=1e-14)
    np.testing.assert_allclose(forecast.minimum_variance_weights(2), best.x, atol=1e-5)


def test_log_scores_are_the_normal_density_of_what_is_not_missing(forecast, later):
    rows = later[:3].copy()
    rows.iloc[1, [0, 3]] = np.nan
    scores = forecast.log_score(rows.iloc[::-1, ::-1])
    for date, row in rows.iterrows():
        seen = row.notna().to_numpy()
        exact = stats.multivariate_normal(cov=CONSTANT_COVARIANCE[seen][:, seen]).logpdf(row[seen])
        assert scores[date] == pytest.approx(exact, abs=4 * np.sqrt(0.1 / PATHS))  # The weights' variance is 0.07.


def test_weights_and_rows_are_matched_by_name_and_date(forecast, later):
    expected, named = forecast.portfolio(WEIGHTS).y, pd.Series(WEIGHTS, NAMES)
    daily = pd.DataFrame([named] * 10, later.index)
    for weights in (named[::-1], dict(named[named != 0]), list(WEIGHTS), named.to_frame("weight"), daily.iloc[:, ::-1]):
        np.testing.assert_array_equal(forecast.portfolio(weights).y, expected)
    np.testing.assert_allclose(forecast.portfolio(daily * np.arange(1, 11)[:, None]).y, expected * [1, 2, 3])
    for call, message in [
        (lambda: forecast.portfolio({"a": 1, "zz": 1}), "unknown series 'zz'"),
        (lambda: forecast.portfolio([1, 2]), "values for 2 series, but the fit has 6"),
        (lambda: forecast.portfolio({"a": np.nan}), "weight of 'a' is missing"),
        (lambda: forecast.portfolio(np.zeros(6)), "Every weight is zero"),
        (lambda: forecast.portfolio(daily[1:]), "no row for 2020-02-12"),
        (lambda: forecast.portfolio(daily[1:2]), "no row for 2020-02-12"),
        (lambda: forecast.portfolio("equal"), "a number for each series"),
        (lambda: forecast.log_score(later[2:4]), "row for 2020-02-17, which isn't among"),
        (lambda: forecast.log_score(later[:2].assign(zz=0)), "unknown series 'zz'"),
        (lambda: forecast.covariance(4), "beyond the horizon of 3"),
        (lambda: forecast["zz"], "no series 'zz'"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_many_steps_ahead_with_mu_far_from_zero_the_covariance_has_its_closed_form():
    forecast = made(RICH_MODEL, mu=-9.0, loadings=L / 100, constant=0.0, z=-2.0, nu=12.0).forecast(
        25, simulations=PATHS
    )

    def log_mean_variance(step, mu, phi, sigma, rho):
        mean = mu + phi ** (step - 1) * sigma * rho * -2.0
        return mean + 0.5 * sigma**2 * ((1 - phi ** (2 * step)) / (1 - phi**2) - rho**2 * phi ** (2 * step - 2))

    for step in (1, 2, 25):
        g, h = log_mean_variance(step, 0, 0.95, 0.3, -0.7), log_mean_variance(step, -9, 0.9, 0.3, -0.6)
        exact, y = dense(L / 100, np.full(2, g), np.full(6, h)), forecast.y[:, step - 1]
        np.testing.assert_allclose(forecast.covariance(step), exact, rtol=1e-9)
        assert forecast.portfolio(WEIGHTS).returns()["sd"].iloc[step - 1] ** 2 == pytest.approx(
            WEIGHTS @ exact @ WEIGHTS
        )
        products = y[:, :, None] * y[:, None]
        assert (np.abs(products.mean(axis=0) - exact) < 4 * products.std(axis=0) / np.sqrt(PATHS)).all()


def test_t_errors_and_leverage_reach_the_paths():
    lone = made(RICH_MODEL, loadings=0 * L, constant=0.5).forecast(2, simulations=PATHS)["a"]
    errors = (lone.y[:, 0] - 0.5) * np.exp(-lone.h[:, 0] / 2)
    assert stats.kstest(errors, stats.t(6, scale=np.sqrt(4 / 6)).cdf).pvalue > 0.001
    assert stats.kstest(errors, stats.norm.cdf).pvalue < 1e-6
    shocks = (lone.h[:, 1] + 1 - 0.9 * (lone.h[:, 0] + 1)) / 0.3
    expected = -0.6 * np.sqrt(2) * special.gamma(2.5) / special.gamma(3)  # rho E(1 / root)
    assert np.mean(errors * shocks) == pytest.approx(expected, abs=4 * np.std(errors * shocks) / np.sqrt(PATHS))


def plain_filter(rows, count, generator):
    """Log scores, and the last mean log variances, from all terms' scales at once and dense normal algebra."""
    both = lambda name: np.array([(TRUTH | RICH)[name]] * 6 + [(TRUTH | RICH).get(f"factor_{name}", 0)] * 2)  # noqa: E731
    mu, phi, sigma, nu, rho = map(both, ("mu", "phi", "sigma", "nu", "rho"))
    h, z, scores = np.tile(mu, (count, 1)), np.zeros((count, 8)), []
    for row in rows:
        h = mu + phi * (h - mu) + sigma * (rho * z + np.sqrt(1 - rho**2) * generator.normal(size=h.shape))
        sd = np.exp(h / 2) * np.sqrt((nu - 2) / generator.chisquare(nu, h.shape))
        seen = ~np.isnan(row)
        root, y = np.hstack([np.eye(6), L])[seen] * sd[:, None], (row - RICH["constant"])[seen]
        inverse = np.linalg.inv(root @ root.swapaxes(1, 2))
        weights = np.exp(0.5 * (np.linalg.slogdet(inverse / (2 * np.pi))[1] - inverse @ y @ y))
        scores.append(np.log(weights.mean()))
        z = generator.normal(size=h.shape)
        z += (root.swapaxes(1, 2) @ inverse @ (y - (root @ z[..., None])[..., 0])[..., None])[..., 0]
        chosen = generator.choice(count, count, p=weights / weights.sum())
        h, z = h[chosen], z[chosen]
    return np.append(scores, h.mean(axis=0))


@pytest.mark.parametrize(("count", "runs"), [(3000, 6), pytest.param(40_000, 12, marks=pytest.mark.long)])
def test_the_filter_agrees_with_a_plain_one(count, runs, later, x64):
    rows = later.to_numpy()[:5].copy()
    rows[1, :2], rows[2] = np.nan, rows[2] - 2 * L[:, 0]
    start = made(RICH_MODEL).internals.particles()

    def ours(tied, generator):
        particles, scores = resized(start._replace(tied=np.full(6, tied)), count, generator), []
        for row in rows:
            particles, score, *_ = observe_row(particles.tomorrow(generator), row, generator)
            scores.append(score)
        return np.concatenate([scores, particles.own.h.mean(axis=0), particles.factors.h.mean(axis=0)])

    theirs = np.array([plain_filter(rows, count, np.random.default_rng(seed)) for seed in range(runs)])
    for tied in (True, False):
        found = np.array([ours(tied, np.random.default_rng(seed)) for seed in range(runs, 2 * runs)])
        error = np.sqrt((found.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / runs)
        # Tied, the filter is exact, and so is its first score in any case. Else it is meant to be within a tenth of a
        # log variance's posterior sd, which is 0.6 here, and of a hundredth for each value's log score.
        approximation = 0.06 * (not tied) * (np.arange(len(error)) > 0)
        bound = stats.t.isf(1e-4, 2 * runs - 2) * error + approximation
        assert (np.abs(found.mean(axis=0) - theirs.mean(axis=0)) < bound).all()
        assert error.max() < 3 / np.sqrt(count)


def test_a_series_whose_own_variance_is_vague_or_trades_off_against_a_factor_is_tied():
    fitted = made(spread=0.5).internals
    assert not fitted.particles().tied.any()
    fitted.figures["last_h"][..., 4] -= fitted.figures["last_g"][..., 1]
    assert list(np.flatnonzero(fitted.particles().tied)) == [4]
    fitted.figures["last_h"][..., 0] *= 4
    assert list(np.flatnonzero(fitted.particles().tied)) == [0, 4]


def test_one_step_scores_of_a_portfolio_are_the_normal_ones(normal, later, x64):
    panel, sd = normal.internals.panel.extended(later[:2], None), np.sqrt(WEIGHTS @ CONSTANT_COVARIANCE @ WEIGHTS)
    scores = score_rows(Window(0, normal.internals, panel, 0, None), np.array([WEIGHTS, -WEIGHTS]), np.array([0.01]))
    for (_, score, _), y in zip(scores, later[:2] @ WEIGHTS * [1, -1], strict=True):
        expected = [sd, stats.norm.logpdf(y, 0, sd), stats.norm.cdf(y, 0, sd), stats.norm.isf(0.01, 0, sd)]
        np.testing.assert_allclose([*score[:3], *score.value_at_risk], expected, rtol=1e-4)


def test_small_updates_equal_one_and_leave_the_past_alone(later, tmp_path):
    posterior = made(spread=0.3, scatter=0.02)
    rows = later[:4].copy()
    rows.iloc[1], rows.iloc[3] = np.nan, 4 * L[:, 0]
    whole = posterior.update(rows.iloc[:, ::-1])
    posterior.update(rows[:2]).update(rows.iloc[2]).save(tmp_path / "a.nc")
    stepwise = svjax.load(tmp_path / "a.nc").update(rows.to_numpy()[3])
    pd.testing.assert_frame_equal(stepwise.y, whole.y, check_freq=False, check_column_type=False)
    np.testing.assert_array_equal(stepwise.covariance(), whole.covariance())
    assert stepwise.notes == whole.notes
    volatility = whole.volatility("a")["mean"]
    np.testing.assert_array_equal(volatility[:30], posterior.volatility("a")["mean"])
    assert volatility.iloc[-1] > 1.2 * volatility.iloc[-2]
    assert whole.factors().iloc[-1, 0] > 3
    assert whole.forecast(1, simulations=PATHS).index[0] == later.index[4]


def test_doubtful_new_rows_are_named(later):
    posterior = made(spread=0.3, scatter=0.02)
    with (
        pytest.warns(ConvergenceWarning, match="Fit the whole table again"),
        pytest.warns(DataWarning, match="2020-02-12 are .* times the size"),
    ):
        assert not posterior.update(1000 * later[:1], refit=False).converged
    with pytest.warns(ConvergenceWarning, match="2020-02-12 lies so far out"):
        posterior.forecast(1, simulations=PATHS).log_score(30 * later[:1])
    for rows, message in [
        (later.drop(columns="c"), "lacks c"),
        (posterior.y[-2:], "but y ends at"),
        (later[:0], "empty"),
    ]:
        with pytest.raises(InputError, match=message):
            posterior.update(rows)
