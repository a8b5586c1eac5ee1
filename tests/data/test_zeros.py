import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import DataWarning
from svjax.data.checks import prepare


def test_a_share_that_trades_on_half_the_days_has_the_risk_of_its_true_price(tmp_path):
    generator = np.random.default_rng(0)
    price = pd.Series(2 * generator.normal(size=1001).cumsum(), pd.bdate_range("2018-01-01", periods=1001))
    y = price.where(generator.random(1001) < 0.5).ffill().diff().dropna()
    with pytest.warns(DataWarning, match="expect a trade on [45]"):
        svjax.sample(y).save(tmp_path / "fit.nc")
    posterior = svjax.load(tmp_path / "fit.nc")
    forecast = posterior.forecast(10)
    assert forecast.value_at_risk(cumulative=True).iloc[-1] == pytest.approx(2.326 * 2 * np.sqrt(10), rel=0.15)
    assert forecast.returns(cumulative=True)["sd"].iloc[-1] == pytest.approx(2 * np.sqrt(10), rel=0.15)
    assert forecast.returns(cumulative=True)["sd"].iloc[-1] == pytest.approx(forecast.y.sum(axis=1).std(), rel=0.02)
    assert posterior.volatility(annualise=True)["mean"].mean() == pytest.approx(2 * np.sqrt(261), rel=0.15)


def test_a_long_flat_run_is_named_and_is_no_sign_of_idle_dates():
    moves = np.random.default_rng(0).normal(size=300)
    y = pd.Series(np.r_[moves, np.zeros(84)], pd.period_range("1984-01", periods=384, freq="M"))
    observations, caveats = prepare(y, None)
    assert "its last 84 dates, from 2009-01-01 to 2015-12-01" in caveats[-1].message
    assert observations.zeros.trading == 1
    later = observations.extended([0.0], None)
    assert "its last 85 dates" in later.continuation_caveats(384)[-1].message
