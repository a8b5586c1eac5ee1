"""The factor model's options, priors and simulator."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

from svjax import FactorModel, FactorPriors, InputError, Priors
from svjax.models.factor.model import FactorParams
from svjax.models.factor.priors import scaled_priors
from svjax.models.factor.simulation import draw_table

ZEROS = np.array([[False, True], [False, False], [True, False]])


@pytest.mark.parametrize(
    "given",
    [ZEROS, ZEROS.tolist(), pd.DataFrame(ZEROS, list("abc"))[::-1], {"c": [True, False], "a": (False, True)}],
    ids=["array", "lists", "frame", "mapping"],
)
def test_zeros_are_matched_by_name_or_position_and_survive_json(given):
    model = FactorModel(2, zero_loadings=given)
    np.testing.assert_array_equal(model.free_loadings("abc"), ~ZEROS)
    assert {model} == {FactorModel(**json.loads(json.dumps(vars(model))))}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FactorModel(0), "factors must be a whole number"),
        (lambda: FactorModel(31), "over the limit"),
        (lambda: FactorModel(1, errors="cauchy"), "errors='cauchy'"),
        (lambda: FactorModel(1, zero_loadings="lower"), "'upper'"),
        (lambda: FactorModel(1, zero_loadings=3), "booleans for each series"),
        (lambda: FactorModel(3, zero_loadings=ZEROS), "a row of 3 booleans"),
        (lambda: FactorModel(2, zero_loadings=1 * ZEROS), "a row of 2 booleans"),
        (lambda: FactorModel(2, zero_loadings=ZEROS).free_loadings("abcd"), "3 rows, but there are 4"),
        (lambda: FactorModel(1, zero_loadings={"z": [True]}).free_loadings("ab"), "names 'z'"),
        (lambda: FactorModel(3, zero_loadings="upper").free_loadings("ab"), "without any series"),
        (lambda: FactorPriors(loading_sd=0), "loading_sd=0"),
        (lambda: FactorPriors(idiosyncratic={"phi": 0.9}), "must be an svjax.Priors"),
        (lambda: FactorPriors(idiosyncratic=Priors.lecture()), "intercept"),
        (lambda: FactorPriors(idiosyncratic=Priors(coefficients=0.0)), "constant_sd"),
        (lambda: FactorPriors(factors=Priors(mu=1.0)), "loadings carry the scale"),
        (lambda: scaled_priors(FactorModel(1), Priors(), np.eye(2)), "must be an svjax.FactorPriors"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_default_priors_follow_each_series_units_and_given_ones_do_not():
    y, units, model = np.random.default_rng(0).normal(size=(50, 3)), np.array([1, 1e3, 1e-4]), FactorModel(1)
    y[:20, 1] = np.nan
    plain, scaled = (scaled_priors(model, None, table) for table in (y, y * units))
    np.testing.assert_allclose(scaled.loading_sd, plain.loading_sd * units)
    np.testing.assert_allclose(scaled.constant_sd, plain.constant_sd * units)
    np.testing.assert_allclose(scaled.mu_origin, plain.mu_origin + 2 * np.log(units))
    given = scaled_priors(model, FactorPriors(loading_sd=2, constant_sd=3, idiosyncratic=Priors()), y * units)
    np.testing.assert_array_equal([given.loading_sd, given.constant_sd, given.mu_origin], np.outer([2, 3, 0], [1] * 3))


@pytest.mark.exhaustive
def test_simulated_tables_have_the_models_mean_and_covariance(x64):
    loadings, mu, constant = np.array([[1.0], [-0.5]]), np.array([-1.0, 0.5]), np.array([2.0, -1.0])
    own = {"phi": 0.5, "sigma": 0.4, "nu": 12.0, "rho": -0.5}
    fields = {name: np.full(2, value) for name, value in own.items()}
    fields |= {f"factor_{name}": np.full(1, value) for name, value in own.items()}
    params = FactorParams(loadings, mu, constant=constant, **fields)
    y = np.asarray(jax.jit(draw_table, static_argnums=2)(jax.random.key(0), params, 10_000).y) - constant
    expected = np.exp(0.4**2 / (1 - 0.5**2) / 2) * (loadings @ loadings.T + np.diag(np.exp(mu)))
    errors = np.hstack([y, (y[:, :, None] * y[:, None] - expected).reshape(-1, 4)]).reshape(100, -1, 6).mean(axis=1)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / 10).all()
