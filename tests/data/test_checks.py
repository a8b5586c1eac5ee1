import re

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError, Model
from svjax.data.checks import prepare
from svjax.data.zeros import choose_rule
from svjax.messages import Option

NOISE = np.random.default_rng(0).normal(size=200)
DATES = pd.date_range("2020-01-01", periods=200)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(50, 0.3), "constant"),
        (np.zeros(50), "constant"),
        (np.full(50, np.nan), "missing"),
        ([], "empty"),
        (pd.Series(np.where(np.arange(200) == 2, np.inf, NOISE), DATES), "infinite at 2020-01-03"),
        (NOISE[:5], "too few observations: 5"),
        (NOISE.reshape(100, 2), "matrix"),
        (1.5, "single value"),
        (["a"] * 20, "real numbers"),
        ("prices.csv", "read_series"),
        (NOISE * 1j, "real numbers"),
        (NOISE * 1e200, "Rescale"),
        (pd.Series(NOISE, DATES[::-1]), "sort_index"),
    ],
)
def test_unusable_series_are_refused_with_the_cause(y, message):
    with pytest.raises(InputError, match=message):
        svjax.sample(y)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (NOISE[:50], "one row for each of the 200"),
        (pd.Series(NOISE[::-1]), "different indexes"),
        (pd.DataFrame({"sigma": NOISE[::-1]}, DATES), "'sigma' is already in use"),
        (pd.DataFrame({"ones": np.ones(200)}, DATES), "'ones' is zero or a combination"),
        (2 * NOISE, "fits y exactly"),
    ],
)
def test_unusable_regressors_are_refused_with_the_cause(x, message):
    with pytest.raises(InputError, match=message):
        svjax.sample(pd.Series(NOISE, DATES), Model(constant=True), x=x)


@pytest.mark.parametrize(("y", "option"), [(100 * np.exp(np.cumsum(NOISE) / 100), "prices"), (NOISE + 1, "constant")])
def test_prices_and_a_large_mean_name_the_option(y, option):
    ((kind, message),) = prepare(y, None)[1]
    assert kind is svjax.DataWarning
    assert message.options == (Option(option, True),)


def test_plain_returns_and_a_fitted_mean_raise_no_caveat():
    assert not prepare(NOISE, None)[1]
    assert not prepare(NOISE + 1, Model(constant=True))[1]


def test_masked_values_and_none_are_missing():
    assert prepare(np.ma.masked_greater(NOISE, 1), None)[0].count == np.sum(NOISE <= 1)
    assert prepare([None, pd.NA, *NOISE], None)[0].count == 200


def treat_zeros(y, zeros):
    rule, caveats = choose_rule(y, zeros)
    return rule.apply(y), caveats


def test_each_treatment_of_zeros():
    y = np.round(NOISE * 2) / 2
    zero = y == 0
    assert np.isnan(treat_zeros(y, "missing")[0][zero]).all()
    rounded, caveats = treat_zeros(y, "rounded")
    np.testing.assert_allclose(np.abs(rounded[zero]), 0.25 / np.sqrt(3))
    np.testing.assert_array_equal(rounded[~zero], y[~zero])
    assert not caveats
    exact, caveats = treat_zeros(y, "exact")
    np.testing.assert_array_equal(exact, y)
    assert "drag sigma" in caveats[0].message


def test_zeros_are_still_found_after_demeaning():
    y = np.where(np.arange(200) % 3 == 0, 0, NOISE)
    values, caveats = treat_zeros(y - y.mean(), "auto")
    np.testing.assert_array_equal(np.isnan(values), y == 0)
    assert "before demeaning" in caveats[0].message


def test_a_fixed_parameter_that_the_model_lacks_is_refused():
    with pytest.raises(svjax.InputError, match=r"priors fixes 'rho'.*leverage=True"):
        svjax.sample(np.sin(np.arange(50)), priors=svjax.Priors(rho=-0.5))


def test_params_spread_their_coefficients_over_the_mean():
    model, params = svjax.Model(constant=True, ar=1), svjax.Params(-1.0, 0.9, 0.3, coefficients=np.array([0.1, 0.5]))
    named = {"mu": -1.0, "phi": 0.9, "sigma": 0.3, "const": 0.1, "ar1": 0.5}
    assert svjax.simulate(20, params, model).equals(svjax.simulate(20, named, model))
    with pytest.raises(svjax.InputError, match="2 coefficients, but the model has 0"):
        svjax.simulate(20, params)


def test_demeaned_prices_and_a_stock_split_are_named():
    y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.2})["y"]
    prices = np.exp(y.cumsum() / 100)
    assert "looks like prices" in prepare(prices - prices.mean(), None)[1][0].message
    split = y.mask(y.index == 700, -69.3)
    assert re.search("-69.3 at .*700.*stock split", prepare(split, None)[1][0].message)
    assert prepare(y, None)[1] == prepare(split, svjax.Model(errors="t"))[1] == []


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", None])
def test_newest_first_labels_are_refused_though_they_are_no_datetimeindex(form):
    dates = pd.bdate_range("2019-01-01", periods=900)
    y = pd.Series(np.sin(np.arange(900) ** 2), dates.strftime(form) if form else dates.date)
    assert prepare(y, None)[0].count == 900
    with pytest.raises(svjax.InputError, match="newest first"):
        prepare(y[::-1], None)
