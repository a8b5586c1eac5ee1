"""The fits of a user's `StateSpace`, held against statsmodels' Kalman filter and a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import statsmodels.api as sm
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm

from svjax import InputError, StateSpace, estimators

KEY = jax.random.key(0)
exhaustive = pytest.mark.exhaustive
pytestmark = pytest.mark.usefixtures("x64")


def noisy_ar1(theta):
    """An AR(1) seen through noise. Its theta is in natural units, so a search must keep out of where it is NaN."""
    return StateSpace(
        lambda theta: (0.0, jnp.sqrt(theta["variances"][1] / (1 - theta["ar"] ** 2))),
        lambda y, h, theta, x: (theta["ar"] * h, jnp.sqrt(theta["variances"][1])),
        lambda y, h, theta, x: norm.logpdf(y, h, jnp.sqrt(theta["variances"][0])),
        theta,
    )


def noisy_ar2(theta):
    """An AR(2) seen through noise, whose state is two numbers. Its theta is in statsmodels' order."""
    return StateSpace(
        lambda theta: (jnp.zeros(2), jnp.ones(2)),
        lambda y, h, theta, x: (jnp.array([theta[:2] @ h, h[0]]), jnp.array([jnp.sqrt(theta[3]), 0])),
        lambda y, h, theta, x: norm.logpdf(y, h[0], jnp.sqrt(theta[2])),
        theta,
    )


def peer(truth, n):
    """Return a series with gaps, and statsmodels' model of it."""
    generator, order = np.random.default_rng(0), len(truth) - 2
    shocks, noise = generator.normal(size=(2, n)) * np.sqrt(truth[:-3:-1])[:, None]
    y = sm.tsa.ArmaProcess.from_coeffs(truth[:order]).generate_sample(n, distrvs=lambda size: shocks) + noise
    y[[5, 6, 100]] = np.nan
    return y, sm.tsa.SARIMAX(y, order=(order, 0, 0), measurement_error=True)


def flat(tree):
    return np.asarray(ravel_pytree(tree)[0])


@pytest.fixture(scope="module")
def ar1():
    y, model = peer([0.8, 1.0, 0.5], 300)
    return y, model.fit(disp=False, cov_type="approx", pgtol=1e-9, factr=10)


@exhaustive
def test_exact_matches_the_kalman_filter_from_a_poor_start_in_any_units(ar1):
    y, expected = ar1
    fit = jax.jit(lambda y, theta: estimators.exact(y, noisy_ar1(theta), points=48))
    for unit, start in ((1, 5.0), (1e-3, 5e-6), (100, 100.0)):
        found, units = fit(unit * y, {"ar": 0.2, "variances": np.full(2, start)}), np.array([1, unit**2, unit**2])
        assert found.converged, found.doubts
        assert (np.abs(flat(found.params) / units - expected.params) < 0.01 * expected.bse).all()
        np.testing.assert_allclose(found.cov / np.outer(units, units), expected.cov_params(), rtol=0.02)
        assert found.loglik == pytest.approx(expected.llf - 297 * np.log(unit), abs=1e-4)
    assert found.names == ("ar", "variances[0]", "variances[1]")
    impossible = fit(y, {"ar": 1.5, "variances": np.ones(2)})
    assert (impossible.converged, impossible.doubts["impossible"], impossible.params["ar"]) == (False, True, 1.5)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(impossible))


@exhaustive
def test_smle_matches_the_kalman_filter(ar1):
    y, expected = ar1
    found = estimators.smle(KEY, y.astype(np.float32), noisy_ar1({"ar": 0, "variances": (2, 2)}))
    assert (found.converged, found.cov.dtype) == (True, np.float32)
    assert (np.abs(flat(found.params) - expected.params) < 4 * flat(found.mc_error) + 0.1 * expected.bse).all()
    assert (flat(found.mc_error) < 0.2 * expected.bse).all()
    np.testing.assert_allclose(flat(found.std_err), expected.bse, rtol=0.2)


@exhaustive
def test_smle_of_a_vector_matches_the_kalman_filter():
    y, model = peer([1.2, -0.6, 1.0, 0.5], 300)
    model.initialize_known(np.zeros(2), np.eye(2))
    expected = model.fit(disp=False, cov_type="opg")
    found = estimators.smle(KEY, y, noisy_ar2(np.array([0.5, 0.0, 1.5, 1.0])))
    assert found.converged, found.doubts
    assert (np.abs(found.params - expected.params) < 4 * found.mc_error + 0.1 * expected.bse).all()
    assert (found.mc_error < 0.25 * expected.bse).all()
    np.testing.assert_allclose(found.std_err, expected.bse, rtol=0.2)


def regression(theta, x, mean):
    """A regression of two columns with unit variance, which ignores its state. So any filter is exact."""
    return StateSpace(
        lambda theta: (0.0, 1.0),
        lambda y, h, theta, x: (0.0, 1.0),
        lambda y, h, theta, x: norm.logpdf(y, mean(theta, x)).sum(),
        theta,
        x=x,
    )


@exhaustive
def test_a_users_optimiser_sees_theta_itself_and_an_unidentified_theta_is_flagged():
    x, noise = np.random.default_rng(0).normal(size=(2, 100, 2))
    y = (x @ [1.0, -2.0])[:, None] + noise
    least_squares = np.linalg.lstsq(x, y.mean(axis=1))[0]
    model = regression({"a": 0.0, "b": 0.0}, x, lambda theta, x: theta["a"] * x[0] + theta["b"] * x[1])
    found = estimators.smle(
        KEY, y, model, 10, optax.multi_transform({0: optax.adam(0.1), 1: optax.sgd(0.002)}, {"a": 0, "b": 1})
    )
    assert found.converged, found.doubts
    np.testing.assert_allclose(flat(found.params), least_squares, atol=0.005)
    np.testing.assert_allclose(found.cov, np.linalg.inv(2 * x.T @ x), rtol=1e-6)
    product = regression(np.ones(2), x, lambda theta, x: theta.prod() * x[0])
    found = estimators.smle(KEY, y, product, 10)
    assert (found.converged, found.doubts["undetermined"]) == (False, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: estimators.exact(y, noisy_ar2(np.ones(4))), "vector. Use svjax.estimators.smle"),
        (lambda y: estimators.qmle(y, noisy_ar2(np.ones(4))), "only a Model"),
        (lambda y: estimators.exact(y, noisy_ar2(np.ones(4)), fixed={"a": 1}), "out of theta"),
        (lambda y: estimators.smle(KEY, y, noisy_ar2({})), "no number"),
        (lambda y: estimators.smle(KEY, y, noisy_ar2({"name": "AR"})), "only numbers"),
        (
            lambda y: estimators.smle(KEY, y, noisy_ar2(np.ones(4)).replace(log_density=lambda y, h, theta, x: h)),
            "log_density",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(np.linspace(-1, 1, 50))
