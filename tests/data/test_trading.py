"""An illiquid series has the same risk inside a table as alone, and every figure agrees with the simulated paths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm

import svjax
from svjax.core.backtests.scorer import Window
from svjax.data.trading import Trading
from svjax.data.zeros import ZeroRule, choose_rules
from svjax.models.factor.backtest import score_rows
from svjax.models.factor.family import prepare
from tests.models.factor.examples import LOADINGS, NAMES, dense, made

CONSTANTS = np.linspace(-0.6, 0.4, 6)
COVARIANCE = dense(LOADINGS.to_numpy(), np.zeros(2), np.full(6, -1.0))
# a is idle on every other date. b and c share their holidays, on every fifth.
TRADES = np.ones((200, 6), bool)
TRADES[::2, 0] = TRADES[::5, 1] = TRADES[::5, 2] = False
BOTH = TRADES.T @ TRADES.astype(float) / 200


def table(seed=0):
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(6), COVARIANCE, 200)
    return pd.DataFrame(np.where(TRADES, values, 0), columns=NAMES)


def illiquid(model=None, **changes):
    """A posterior with constant, known variances, whose table has the idle dates."""
    model = model or svjax.FactorModel(2)
    post = made(model, sigma=1e-6, factor_sigma=1e-6, **changes)
    rules = [ZeroRule("missing", trading=share) for share in np.diag(BOTH)]
    panel = replace(post.internals.panel, y=table()[:30], zeros=tuple(rules))
    return replace(post, internals=replace(post.internals, dataset=panel))


def test_each_series_keeps_the_share_that_it_has_alone_despite_gaps_and_a_flat_run():
    y = table()
    y.iloc[:45, 0] = np.nan
    y.iloc[-80:, 1] = 0
    panel, caveats = prepare(y, svjax.FactorModel(1), zeros="auto", estimating=True)
    alone = [choose_rules({None: column}, "auto", panel.time)[0][0].trading for column in y.to_numpy().T]
    np.testing.assert_allclose(Trading.of(y.to_numpy(), panel.zeros).expected(np.ones(6)), alone)
    assert "50% in a" in caveats[0].message
    assert "'b' is unchanged on its last 80 dates" in caveats[1].message


def test_covariances_and_forecasts_have_the_closed_form():
    post = illiquid(svjax.FactorModel(2, constant=True), constant=CONSTANTS)
    np.testing.assert_allclose(post.covariance(), BOTH * COVARIANCE)
    sd = np.sqrt(np.diag(BOTH * COVARIANCE))
    np.testing.assert_allclose(post.correlation(), BOTH * COVARIANCE / np.outer(sd, sd))
    np.testing.assert_allclose(post.correlation_path("a", "b")["mean"], post.correlation().loc["a", "b"], 1e-6)
    np.testing.assert_allclose(post.volatility().iloc[0], np.sqrt(np.diag(COVARIANCE)), 1e-6)
    np.testing.assert_allclose(post.volatility(annualise=100).iloc[0], 10 * sd, 1e-6)

    forecast = post.forecast(3, simulations=40_000)
    mean = np.diag(BOTH) * CONSTANTS
    expected = BOTH * (COVARIANCE + np.outer(CONSTANTS, CONSTANTS)) - np.outer(mean, mean)
    np.testing.assert_allclose(forecast.covariance(2), expected, atol=1e-5)
    np.testing.assert_allclose(np.cov(forecast.y.reshape(-1, 6).T), expected, atol=0.025)  # Four standard errors.
    np.testing.assert_allclose(forecast.volatility(annualise=100).iloc[0], 10 * sd, 1e-5)
    weights = np.array([1, 2, -2, 0, 0, 0.5])
    total = forecast.portfolio(weights).returns(cumulative=True).iloc[-1]
    assert total["sd"] == pytest.approx(np.sqrt(3 * weights @ expected @ weights), rel=1e-5)
    assert total["mean"] == pytest.approx(3 * weights @ mean)


@pytest.mark.exhaustive
def test_a_backtest_has_the_forecasts_value_at_risk_and_a_uniform_pit():
    fitted = illiquid().internals
    later = fitted.panel.extended(table(1)[:60].to_numpy())
    scores = score_rows(Window(0, fitted, later, 0, None), np.tile(np.eye(6)[0], (60, 1)), np.array([0.05, 0.3]))
    found = [score.portfolio for score in scores]
    sd = np.sqrt(COVARIANCE[0, 0])
    np.testing.assert_allclose(found[0].value_at_risk, [-sd * norm.ppf(0.1), 0], 1e-3)
    assert found[0].volatility == pytest.approx(sd, rel=1e-4)
    assert np.isnan([score.log_score for score in found]).tolist() == [True, False] * 30
    assert kstest([score.pit for score in found], "uniform").pvalue > 0.01


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_a_share_that_trades_on_half_the_days_has_the_same_risk_in_a_table_as_alone():
    generator = np.random.default_rng(0)
    moves = np.sqrt(2) * (generator.normal(size=(501, 1)) + generator.normal(size=(501, 4)))
    prices = pd.DataFrame(moves.cumsum(axis=0), pd.bdate_range("2022-01-03", periods=501), list("ABCD"))
    y = prices.assign(A=prices["A"].where(generator.random(501) < 0.5).ffill()).diff().dropna()
    model, short = svjax.FactorModel(1), {"draws": 300, "chains": 1}
    alone, joint = svjax.sample(y["A"], **short), svjax.sample(y, model, **short)
    for forecast in (alone.forecast(20), joint.forecast(20)["A"]):
        # 250 returns that span a geometric number of days give the sd to 6%.
        assert forecast.returns(cumulative=True)["sd"].iloc[-1] == pytest.approx(2 * np.sqrt(20), rel=0.2)
    tests = [
        svjax.backtest(y["A"], first=-20, levels=0.95),
        svjax.backtest(y, model, first=-20, levels=0.95, weights={"A": 1}),
    ]
    risk = alone.forecast(1).value_at_risk(0.95).item()
    for test in tests:
        assert test.pit.count() == 20
        assert test.value_at_risk.mean().item() == pytest.approx(risk, rel=0.15)
