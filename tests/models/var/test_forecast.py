"""A VAR's forecasts, scenarios, updates and responses against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import VAR, ConvergenceWarning, InputError
from svjax.models.var.alignment import aligned
from svjax.models.var.backtest import score_rows
from svjax.runtime.backend import precision
from tests.models.var.examples import IMPACT, LAGS, MU, NAMES, STEADY, TRUTH, dense_future, made, table

PATHS = 20_000
RICH = VAR(2, impact="triangular", errors="t", outliers=True)


def assert_moments(y, mean, variance):
    """Within 4.5 of their own standard errors."""
    y = y.reshape(len(y), -1)
    for values, expected in ((y, mean), ((y - mean) ** 2, variance)):
        assert (np.abs(values.mean(axis=0) - expected) <= 4.5 * values.std(axis=0) / len(y) ** 0.5 + 1e-9).all()


def test_far_ahead_the_variance_has_its_closed_form_with_t_errors_and_outliers():
    steps, start = np.arange(1, 13)[:, None], MU + 1.5
    variances = np.exp(MU + 0.8**steps * 1.5 + 0.5 * 0.4**2 * (1 - 0.64**steps) / (1 - 0.64))
    for model, inflation in (
        (svjax.VAR(2, impact="triangular"), 1),
        (RICH, 0.9 + 0.1 * np.mean(np.linspace(2, 20, 31) ** 2)),
    ):
        mean, covariance = dense_future(inflation * variances)
        forecast = made(model, h=start).forecast(12)
        np.testing.assert_allclose(forecast.mean().to_numpy().ravel(), mean)
        assert_moments(forecast.y, mean, np.diag(covariance))
    expected = np.linalg.inv(IMPACT)[1] ** 2 @ variances.T
    assert_moments(np.exp(forecast["b"].h / 2) * np.random.default_rng(0).normal(size=(PATHS, 1)), 0, expected)
    assert forecast.index[0] == pd.Timestamp("2010-01-01")


def test_a_scenario_is_followed_exactly_and_the_rest_is_the_conditional_normal():
    post = made(sigma=STEADY)
    dates = post.forecast(4, simulations=10).index
    given = pd.DataFrame({"c": [np.nan, 3.0, 1.0], "a": [9.0, np.nan, np.nan]}, dates[[3, 0, 1]])
    forecast, (mean, covariance) = post.forecast(4, given=given), dense_future(np.tile(np.exp(MU), (4, 1)))
    held, values = [2, 5, 9], [3.0, 1.0, 9.0]
    gain = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
    mean, covariance = mean + gain @ (values - mean[held]), covariance - gain @ covariance[held]
    assert (forecast.y.reshape(PATHS, -1)[:, held] == values).all()
    assert_moments(forecast.y, mean, np.diag(covariance))
    assert forecast.summary().loc["c"].iloc[0].tolist() == [3, 0, 3, 3, 3]
    assert forecast.given.count().tolist() == [1, 0, 2]
    assert forecast["c"].returns()["median"].iloc[1] == 1
    score = forecast.log_score(pd.DataFrame([[4.0, 1.0, 1.0]], dates[[1]], NAMES))
    assert score.iloc[0] == pytest.approx(
        stats.multivariate_normal(mean[3:5], covariance[3:5, 3:5]).logpdf([4, 1]), abs=1e-5
    )


def test_a_scenario_reweights_the_future_volatility():
    mean, grid = dense_future(np.ones((1, 3)))[0], MU[0] + np.linspace(-6, 6, 601)
    weights = stats.norm.pdf(grid, MU[0], 0.8) * stats.norm.pdf(9, 0, np.exp(grid / 2))
    forecast = made(sigma=0.8).forecast(1, given={"a": mean[0] + 9})
    expected, h = np.average(grid, weights=weights), forecast["a"].h
    assert expected > MU[0] + 0.5
    assert abs(h.mean() - expected) < 4 * h.std() / forecast._future.effective**0.5


def test_an_absurd_scenario_is_doubted_and_a_stranger_is_named():
    with pytest.warns(ConvergenceWarning, match="so unlikely"):
        assert made().forecast(1, given={"a": 500.0}).warnings
    for given, message in [
        ({"z": 1.0}, "unknown series 'z'"),
        (pd.DataFrame({"a": [1.0]}, pd.to_datetime(["2030-01-01"])), "2030-01-01"),
        ({"a": np.nan}, "Every value of given"),
    ]:
        with pytest.raises(InputError, match=message):
            made().forecast(2, given=given)


def test_a_scenario_may_be_labelled_by_steps():
    given = made().forecast(4, given=pd.DataFrame({"a": [1.0, 2.0]}, [2, 4])).given
    np.testing.assert_array_equal(given["a"], [np.nan, 1, np.nan, 2])


def test_dated_future_regressors_set_the_calendar():
    dates = pd.to_datetime(["2010-01-04", "2010-04-06"])
    post = made(x=pd.DataFrame({"oil": np.arange(40.0)}, table().index))
    assert list(post.forecast(2, x=pd.DataFrame({"oil": [3.0, 4.0]}, dates)).index) == list(dates)


def test_future_regressors_move_the_mean_and_are_required():
    post = made(x=pd.DataFrame({"oil": np.arange(40.0)}, table().index))
    shift = post.forecast(1, x=[[3.0]]).mean().iloc[0] - dense_future(np.ones((1, 3)))[0]
    np.testing.assert_allclose(shift, [3, 0, -6], atol=1e-9)
    with pytest.raises(InputError, match="oil"):
        post.forecast(1)


def exact_step(shocks, sizes, chances):
    """The log density of one row's t shocks, the mean of their next h, and the probability of an outlier."""
    h = MU[:, None] + 0.4 * (z := np.linspace(-9, 9, 721))
    scale = np.reshape(sizes, (-1, 1, 1)) * np.exp(h / 2) * np.sqrt(4 / 6)
    terms = stats.t.pdf(shocks[:, None], 6, scale=scale) * stats.norm.pdf(z) * (z[1] - z[0])
    joint = chances * terms.sum(axis=2).prod(axis=1)
    return (
        np.log(joint.sum()),
        joint @ (np.sum(terms * h, axis=2) / terms.sum(axis=2)) / joint.sum(),
        1 - joint[0] / joint.sum(),
    )


def test_a_new_row_is_scored_and_taken_in_as_quadrature_does():
    shocks, post = np.array([8.0, -1.5, 2.0]), made(RICH)
    row = dense_future(np.ones((1, 3)))[0] + np.linalg.solve(IMPACT, shocks)
    score, h, probability = exact_step(
        shocks, np.append(1, np.linspace(2, 20, 31)), np.append(0.9, np.full(31, 0.1 / 31))
    )
    assert post.forecast(1).log_score([row]).iloc[0] == pytest.approx(score, abs=1e-4)
    later = post.update([row])
    particles = later.internals.particles()
    assert np.abs(particles.h.mean(axis=0) - h).max() < 4.5 * 0.4 / len(particles.h) ** 0.5
    assert 0.2 < probability < 0.9
    assert later.outliers().iloc[-1] == pytest.approx(probability, abs=4.5 * 0.5 / len(particles.h) ** 0.5)
    np.testing.assert_allclose(
        later.forecast(1).mean().iloc[0], TRUTH["constant"] + LAGS[0] @ row + LAGS[1] @ table().iloc[-1]
    )
    assert len(later.volatility("a")) == len(post.volatility("a")) + 1


def test_a_ragged_new_row_is_a_scenario_and_many_updates_equal_one():
    mean, covariance = dense_future(np.tile(np.exp(MU), (2, 1)))
    expected = mean[3:] + covariance[3:, 0] / covariance[0, 0] * (9 - mean[0])
    later = made(sigma=STEADY).update([[9.0, np.nan, np.nan]])
    error = np.sqrt(np.diag(covariance)[3:] / len(later.internals.particles().h))
    assert (np.abs(later.forecast(1).mean().iloc[0] - expected) < 4.5 * error).all()
    rows, post = [[5.0, np.nan, 2.0], [4.0, 1.0, 3.0]], made(scatter=0.01)
    np.testing.assert_array_equal(post.update(rows).forecast(1).y, post.update(rows[:1]).update(rows[1:]).forecast(1).y)


def test_an_update_that_leaves_few_draws_says_so():
    with pytest.warns(ConvergenceWarning, match="Fit the whole table again"):
        assert not made(scatter=0.3).update(table().to_numpy()[-8:], refit=False).converged


def test_scores_of_several_steps_are_those_of_the_normal_law():
    mean, covariance = dense_future(np.tile(np.exp(MU), (3, 1)))
    rows, sd = np.array([[5.0, 1, 2], [4, np.nan, 3], [6, 2, 1]]), np.sqrt(np.diag(covariance))
    with precision():
        scores = score_rows(made(sigma=STEADY).internals.particles(), rows, np.ones((3, 1)), 50, np.array([0, 1]))
    np.testing.assert_allclose(scores.log_score.ravel(), stats.norm.logpdf(rows.ravel(), mean, sd), rtol=1e-5)
    np.testing.assert_allclose(scores.pit.ravel(), stats.norm.cdf(rows.ravel(), mean, sd), rtol=1e-4)
    for step, cells in enumerate([[0, 1, 2], [3, 5], [6, 7, 8]]):
        law = stats.multivariate_normal(mean[cells], covariance[np.ix_(cells, cells)])
        assert scores.joint[step] == pytest.approx(law.logpdf(rows.ravel()[cells]), rel=1e-5)


def test_responses_and_shares_follow_the_companion_matrix_in_any_order():
    post, order = made(), [2, 0, 1]
    covariance = post.covariance().to_numpy()
    np.testing.assert_allclose(IMPACT @ covariance @ IMPACT.T, np.diag(np.exp(MU)), atol=1e-9)
    impact = np.zeros((3, 3))
    impact[np.ix_(order, order)] = np.linalg.cholesky(covariance[np.ix_(order, order)])
    companion = np.vstack([np.hstack(LAGS), np.eye(3, 6)])
    expected = np.array([np.linalg.matrix_power(companion, step)[:3, :3] @ impact for step in range(5)])
    found = post.impulse_responses(4, "2005-01-01", order=["c", "a", "b"])
    np.testing.assert_allclose(found["median"], expected.T.ravel(), atol=1e-6)
    assert found.loc["b", "c"]["upper"].iloc[0] == 0
    squares = np.cumsum(expected**2, axis=0)
    shares = post.variance_decomposition(5, order=["c", "a", "b"])["mean"]
    np.testing.assert_allclose(shares, (squares / squares.sum(axis=2, keepdims=True)).T.ravel(), atol=1e-6)
    with pytest.raises(InputError, match="each series once"):
        post.impulse_responses(order=["a", "b"])
    with pytest.raises(InputError, match="only supplies lags"):
        post.impulse_responses(date="2000-04-01")


def test_explosive_draws_are_counted_and_an_overflow_is_refused():
    assert made().explosive_share() == 0
    post = made(lags=4 * LAGS)
    assert post.explosive_share() == 1
    with pytest.raises(InputError, match="Lower the horizon"):
        post.forecast(1000, simulations=10)


def test_naming_the_shocks_undoes_any_order_and_signs_and_changes_no_covariance():
    order, signs = [2, 0, 1], np.array([[1], [-1], [1]])
    fitted = made(VAR(2), impact=signs * IMPACT[order], h=MU[order], sigma=np.array([0.1, 0.2, 0.3])[order]).internals
    named = aligned(fitted)
    np.testing.assert_allclose(named.draws["impact"][0, 0], IMPACT)
    np.testing.assert_allclose([named.draws["sigma"][1, 7], named.kept("h")[3, :, 5]], [[0.1, 0.2, 0.3], MU])
    np.testing.assert_allclose(named.last_covariance().mean(), fitted.last_covariance().mean())
