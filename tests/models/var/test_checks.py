"""A VAR refuses a series without a shock of its own, and leaves out the dates on which one stands still."""

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import VAR, InputError
from svjax.models.var.checks import prepare

DATES = pd.date_range("1990-01-01", periods=120, freq="QS")
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 4)), DATES, list("abpq"))
Y = NOISE[["a", "b"]].assign(b=100 + NOISE["b"].cumsum())
X = NOISE[["p", "q"]]
ROWS = np.arange(120)
DECADE = (ROWS >= 40) & (ROWS < 80)


def checked(y, lags=2, x=None, zeros="auto"):
    return prepare(y, VAR(lags), zeros=zeros, estimating=True, x=x)


@pytest.mark.parametrize(
    ("c", "message"),
    [
        (Y["b"].diff(), "c is an exact combination of b, lag 1 of b,"),
        (400 * Y["b"].diff(2).fillna(0), "c is an exact combination of b, lag 2 of b,"),
        (Y["a"].cumsum(), "c is an exact combination of a, lag 1 of c,"),
        (Y["a"].shift(2), "c is an exact combination of lag 2 of a,"),
        (Y["a"].rolling(3).mean() - Y["b"], "c is an exact combination of b, a, lag 1 of a, lag 2 of a,"),
        (3 - Y["a"].shift() + X["q"], "c is an exact combination of lag 1 of a, the regressor q,"),
        (2 * X["p"], "c is an exact combination of the regressor p,"),
        (Y["b"].diff().mask(ROWS % 7 == 0), "c is an exact combination of b, lag 1 of b,"),
        (ROWS / 4, "c follows exactly from its own past"),
    ],
)
def test_an_identity_is_refused_by_name(c, message):
    with pytest.raises(InputError, match=message):
        checked(Y.assign(c=c), x=X)


def test_an_identity_is_found_among_more_coefficients_than_dates():
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 30))).cumsum()
    assert not checked(wide, lags=4)[1]
    with pytest.raises(InputError, match="c is an exact combination of 7, lag 1 of 7,"):
        checked(wide.assign(c=wide[7].diff()), lags=4)


def test_what_leaves_every_series_a_shock_is_fitted():
    assert not checked(Y.assign(c=Y["b"].diff(4)))[1]
    assert not checked(Y, x=Y[["a"]].shift().fillna(0).add_prefix("last_"))[1]


@pytest.mark.parametrize(
    ("rate", "left_out"),
    [
        (X["p"].mask(DECADE, 0), DECADE),
        (X["p"].mask(DECADE, 0.25 + X["q"] / 1000), DECADE & (ROWS > 40)),
        (X["p"].mask(ROWS >= 110, 0.25), (ROWS > 110) & (ROWS < 119)),
        (X["p"].clip(lower=0), (X["p"] <= 0) & (ROWS < 119)),
        (X["p"].where(ROWS % 3 == 0).ffill(), (ROWS % 3 > 0) & (ROWS < 119)),
    ],
)
def test_a_standstill_is_left_out_and_named(rate, left_out):
    y = Y.assign(RATE=rate)
    panel, (caveat,) = checked(y)
    np.testing.assert_array_equal(np.isnan(panel.values[:, 2]), left_out)
    assert panel.y.equals(y)
    assert f"flat in RATE ({left_out.sum()} dates from {DATES[left_out][0].date()}" in caveat.message
    assert not np.isnan(panel.extended(np.tile(y.iloc[-1], (12, 1))).values[120:]).any()
    assert not np.isnan(checked(y, zeros="exact")[0].values).any()


def test_rounding_and_growth_are_no_standstill():
    assert not checked(Y.assign(c=X["p"].cumsum().round(), d=np.exp(ROWS / 12 + X["q"] / 50)))[1]


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_a_rate_that_once_lay_at_zero_leaves_forecasts_their_true_width(tmp_path):
    lags = 0.5 * np.eye(3) + 0.15 * np.eye(3, k=1)
    root = np.eye(3) + np.array([0.5, 0, 0])
    y = np.zeros((120, 3))
    for t in range(1, 120):
        y[t] = 1 + lags @ y[t - 1] + root @ NOISE.iloc[t, :3]
    y[DECADE, 2] = 0
    svjax.sample(pd.DataFrame(y, DATES), VAR(1), draws=500, chains=2).save(tmp_path / "fit.nc")
    post = svjax.load(tmp_path / "fit.nc")
    effects = np.hstack([np.linalg.matrix_power(lags, step) @ root for step in range(4)])
    # Eighty rows give a standard deviation to 8%, and the forecast also has the parameters' uncertainty.
    np.testing.assert_allclose(post.forecast(4).y[:, -1].std(axis=0), np.linalg.norm(effects, axis=1), rtol=0.3)
    assert post.n_obs == 360 - np.sum(y[:, 2] == 0)
