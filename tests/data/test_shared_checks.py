"""A check of the data that one model has, every model has for which it makes sense."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import VAR, DataWarning, FactorModel, InputError, Model
from svjax.data.checks import check_series, prepare
from svjax.data.panel_checks import as_panel, as_returns, require_estimable
from svjax.messages import Option
from svjax.models.factor.parameters import as_factor_params
from svjax.models.var import family as var_family
from svjax.models.var.parameters import as_var_params

DATES = pd.bdate_range("2020-01-01", periods=300)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), DATES, list("abc"))
X = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 2)), DATES, ["p", "q"])
A = TABLE["a"]
var_checks = partial(var_family.prepare, zeros="auto", estimating=True)


def of_one_series(y, **options):
    return prepare(y, Model(**options))[1]


def of_other_series(y, errors="normal"):
    return check_series(y, heavy_tails=errors == "t")[1]


def of_factors(y, zeros="auto", errors="normal", **others):
    panel, caveats = as_panel(TABLE.assign(a=y.to_numpy(), **others).set_axis(y.index), FactorModel(1))
    return caveats + as_returns(panel, zeros, False, errors == "t")[1]


def of_var(y, x=None, lags=2, **options):
    panel, caveats = var_checks(TABLE.assign(a=y.to_numpy()).set_axis(y.index), VAR(lags, **options), x=x)
    require_estimable(panel)
    return caveats


def only_message(caveats):
    ((kind, message),) = caveats
    assert kind is DataWarning
    return message


every_model = pytest.mark.parametrize("check", [of_one_series, of_other_series, of_factors, of_var])


@every_model
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (A * np.nan, "is missing|no values for a"),
        (A.where(DATES[4] > DATES), "too few observations.*: 4 are usable, and at least 10"),
        (A * 0 + 2.5, "constant"),
        (A.mask(DATES[2] == DATES, np.inf), "infinite at 2020-01-03"),
        (A * 1e200, "Rescale"),
        (A * 1e-200, "Rescale"),
        (A[::-1], "newest first"),
        (A.set_axis(DATES[[0, *range(299)]]), "repeats the date 2020-01-01"),
    ],
)
def test_every_model_refuses_an_unusable_series(check, y, message):
    with pytest.raises(InputError, match=message):
        check(y)


@every_model
def test_every_model_names_a_far_outlier_unless_it_has_heavy_tails(check):
    split = A.mask(DATES == "2020-06-01", -69.3)
    message = only_message(check(split))
    assert "at 2020-06-01" in message
    assert Option("errors", "t") in message.options
    assert check(A) == check(split, errors="t") == []


@every_model
def test_every_model_warns_of_an_indicator(check):
    assert any("only zeros and ones" in message for _, message in check((A > 0).astype(float)))


def test_a_var_finds_a_jump_in_levels_and_names_its_own_remedy():
    levels = 100 + A.cumsum() + 60 * (DATES >= "2020-06-01")
    assert Option("outliers", True) in only_message(of_var(levels)).options
    assert of_var(levels, outliers=True) == []


@pytest.mark.parametrize("check", [of_other_series, of_var])
def test_a_series_that_is_no_return_may_drift_and_have_a_mean_and_zeros(check):
    assert check(100 + A.cumsum()) == check(A + 5) == check(A.round()) == []


def test_a_trend_without_noise_has_no_volatility():
    with pytest.raises(InputError, match="fits y exactly"):
        check_series(np.arange(50.0))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X.assign(r=X["p"] - 2 * X["q"]), "term 'r' is zero or a combination"),
        (X.assign(up=X["p"] > 0, down=X["p"] <= 0), "term 'down' is zero or a combination"),
        (X.set_axis(["p", "p"], axis=1), "name 'p' is already in use"),
    ],
)
def test_a_var_warns_of_the_regressors_that_one_series_refuses(x, message):
    with pytest.raises(InputError, match=message):
        prepare(A, Model(constant=True), x)
    assert message in only_message(of_var(A, x))
    assert of_var(A, X) == []


def test_a_var_counts_only_the_values_after_its_first_lags():
    assert "of a: 8 are usable" in only_message(of_var(A.where(DATES[12] > DATES), lags=4))
    assert of_var(A.where(DATES[14] > DATES), lags=4) == []


def test_more_coefficients_than_dates_are_no_exact_fit():
    assert var_checks(TABLE[:30], VAR(18))[1] == []


def test_a_var_without_a_constant_warns_of_a_far_mean():
    assert "far from zero in a," in only_message(of_var(A + 1, lags=1, constant=False))
    assert of_var(A, constant=False) == []


def test_a_var_refuses_lags_that_exceed_the_memory(monkeypatch):
    monkeypatch.setenv("SVJAX_MAX_GB", "0.001")
    with pytest.raises(InputError, match="100 lags would need"):
        of_var(A, lags=100)


def test_a_table_names_the_flat_runs_that_it_leaves_out():
    halted = A.mask(DATES[260] <= DATES, 0)
    _, run = of_factors(halted, c=TABLE["c"].mask(DATES[30] > DATES, 0))
    assert "'a' is unchanged on its last 40 dates, from 2020-12-30" in run.message
    assert run.message.endswith("also left out of c.")
    assert run.message.options == (Option("zeros", "rounded"),)
    assert of_factors(halted, zeros="missing") == []


def test_a_constant_does_not_hide_prices():
    prices = 50 + A.ewm(alpha=0.1).mean()  # It would have to drift more slowly if it were not positive.
    assert "looks like prices" in only_message(of_one_series(prices, constant=True))
    assert of_one_series(prices, constant=True, ar=1) == []


def test_the_bundled_macroeconomic_series_pass():
    assert var_checks(svjax.load_example("us"), VAR(4))[1] == []


def test_a_parameter_that_a_model_lacks_names_the_option_that_adds_it():
    with pytest.raises(InputError, match=r"'rho', which this model lacks. Use leverage=True"):
        as_factor_params({"rho": -0.5}, FactorModel(1))
    with pytest.raises(InputError, match=r"'outlier_rate', which this model lacks. Use outliers=True"):
        as_var_params({"outlier_rate": 0.1}, VAR(1), ())
