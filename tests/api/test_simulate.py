import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import InputError, Model

BASIC = {"mu": -2.0, "phi": 0.9, "sigma": 0.3}
COUNT = 100_000


def parts(frame):
    y, h = frame["y"].to_numpy(), frame["h"].to_numpy()
    return y * np.exp(-h / 2), (h[1:] + 2 - 0.9 * (h[:-1] + 2)) / 0.3


def test_errors_and_shocks_are_normal_with_todays_return_moving_tomorrow():
    error, shock = parts(svjax.simulate(COUNT, {**BASIC, "rho": -0.6}, Model(leverage=True)))
    assert min(stats.kstest(error, "norm").pvalue, stats.kstest(shock, "norm").pvalue) > 1e-3
    assert np.corrcoef(error[:-1], shock)[0, 1] == pytest.approx(-0.6, abs=4 * 0.64 / np.sqrt(COUNT))
    assert np.corrcoef(error[1:], shock)[0, 1] == pytest.approx(0, abs=4 / np.sqrt(COUNT))


@pytest.mark.exhaustive
def test_t_errors_have_unit_variance():
    error, _ = parts(svjax.simulate(COUNT, {**BASIC, "nu": 5}, Model(errors="t")))
    assert stats.kstest(error, stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3


def test_the_start_is_stationary_or_one_step_from_h0():
    stationary = [svjax.simulate(2, BASIC, seed=seed)["h"][0] for seed in range(400)]
    assert stats.kstest(stationary, stats.norm(-2, 0.3 / np.sqrt(0.19)).cdf).pvalue > 1e-3
    walk = Model(dynamics="random-walk")
    walked = [svjax.simulate(2, {"sigma": 0.3, "h0": 1}, walk, seed=seed)["h"][0] for seed in range(400)]
    assert stats.kstest(walked, stats.norm(1, 0.3).cdf).pvalue > 1e-3


def test_the_mean_follows_its_recursion():
    x = pd.DataFrame({"rate": np.sin(np.arange(50))}, pd.date_range("2020-01-01", periods=50))
    params = {**BASIC, "const": 0.5, "ar1": 0.4, "ar2": -0.2, "rate": 2.0}
    y = svjax.simulate(50, params, Model(constant=True, ar=2), x=x)["y"]
    residual = y - 0.5 - 0.4 * y.shift(1) + 0.2 * y.shift(2) - 2 * x["rate"]
    np.testing.assert_allclose(residual[2:], svjax.simulate(50, BASIC)["y"][2:], atol=1e-12)


def test_other_notations_name_the_same_parameters():
    other = {"intercept": -0.2, "phi": 0.9, "sigma2": 0.09}
    np.testing.assert_allclose(svjax.simulate(50, other), svjax.simulate(50, BASIC))


@pytest.mark.parametrize(
    ("params", "message"),
    [({"mu": 0, "phi": 0.9}, "lacks sigma"), ({**BASIC, "nu": 5}, 'errors="t"'), ({**BASIC, "phi": 1}, "between -1")],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(InputError, match=message):
        svjax.simulate(50, params)
