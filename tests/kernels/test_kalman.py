import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from svjax.kernels import _information, kalman
from tests.oracles import dense_chain, dense_posterior

LENGTH = 30
TOLERANCE = {"float64": 1e-9, "float32": 2e-4}


def problem(dated):
    rng = np.random.default_rng(0)
    y = rng.normal(size=LENGTH)
    y[[0, 7, 8, LENGTH - 1]] = np.nan
    size = LENGTH if dated else None
    chain = kalman.Chain(0.3, 1.5, rng.normal(size=size), rng.uniform(0.5, 1.1, size), rng.uniform(0.1, 1, size))
    return y, rng.uniform(0.2, 3, size), chain


@pytest.mark.parametrize("dated", [False, True])
def test_filter_and_smoother_match_dense_algebra(dated, dtype):
    y, noise_var, chain = problem(dated)
    prior = dense_chain(LENGTH, *chain)
    mean, cov, loglik = dense_posterior(y, noise_var, *prior)
    filtered = jax.jit(kalman.filter)(y.astype(dtype), noise_var, chain)
    smoothed = jax.jit(kalman.smoother)(y.astype(dtype), noise_var, chain)
    assert {str(leaf.dtype) for leaf in (*filtered, *smoothed)} == {dtype}
    np.testing.assert_allclose(filtered.loglik, loglik, rtol=TOLERANCE[dtype])
    np.testing.assert_allclose(smoothed, [mean, np.diag(cov)], atol=TOLERANCE[dtype])
    early = dense_posterior(np.where(np.arange(LENGTH) <= 12, y, np.nan), noise_var, *prior)
    moments = filtered.mean[12], filtered.var[12], filtered.predicted_mean[13], filtered.predicted_var[13]
    expected = early[0][12], early[1][12, 12], early[0][13], early[1][13, 13]
    np.testing.assert_allclose(moments, expected, atol=TOLERANCE[dtype])


def test_matches_statsmodels(x64):
    y, phi, state_var, noise_var = problem(False)[0], 0.9, 0.3, 2.0
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    values = {"ar.L1": phi, "sigma2": state_var, "var.measurement_error": noise_var}
    result = peer.smooth([values[name] for name in peer.param_names])
    chain = kalman.Chain(0.0, state_var / (1 - phi**2), 0.0, phi, state_var)
    np.testing.assert_allclose(kalman.filter(y, noise_var, chain).log_densities, result.llf_obs, atol=1e-8)
    expected = result.smoothed_state[0], result.smoothed_state_cov[0, 0]
    np.testing.assert_allclose(kalman.smoother(y, noise_var, chain), expected, atol=1e-8)


def test_simulation_smoother_has_the_dense_moments(dtype):
    y, noise_var, chain = problem(True)
    mean, cov, _ = dense_posterior(y, noise_var, *dense_chain(LENGTH, *chain))
    count = 20_000
    keys = jax.random.split(jax.random.key(0), count)
    draws = jax.jit(jax.vmap(lambda key: kalman.simulation_smoother(key, y.astype(dtype), noise_var, chain)))(keys)
    assert draws.dtype == dtype
    white = np.linalg.solve(np.linalg.cholesky(cov), (np.asarray(draws) - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(LENGTH)).max() < 4.5 * np.sqrt(2 / count)


def test_gradient_through_missing_values_matches_finite_differences(x64):
    y, noise_var, chain = problem(False)

    @jax.jit
    def loglik(slope):
        return kalman.filter(y, noise_var, chain._replace(slope=slope)).loglik

    above, below = jax.vmap(loglik)(jnp.array([0.8 + 1e-6, 0.8 - 1e-6]))
    np.testing.assert_allclose(jax.jit(jax.grad(loglik))(0.8), (above - below) / 2e-6, rtol=1e-6)


def test_integral_over_the_chain_is_the_dense_quadratic_in_the_level(x64):
    y, noise_var, chain = problem(True)
    precision = np.where(np.isnan(y), 0, 1 / noise_var)
    shift = np.where(np.isnan(y), -0.5, y / noise_var)  # A linear term without precision, as a zero return gives.
    loading = jnp.array(0.7), jnp.array(0.2)
    fit = jax.jit(_information.log_integral)(jnp.array(precision), jnp.array(shift), chain, loading)
    for level in (0.0, 1.0, -2.0):
        moved = chain._replace(initial_mean=chain.initial_mean + 0.7 * level, intercept=chain.intercept + 0.2 * level)
        mean, cov = dense_chain(LENGTH, *moved)
        prior = np.linalg.inv(cov)
        total, linear = prior + np.diag(precision), shift + prior @ mean
        expected = linear @ np.linalg.solve(total, linear) - mean @ prior @ mean - np.linalg.slogdet(cov @ total)[1]
        assert fit.value + level * fit.gradient - level**2 * fit.curvature / 2 == pytest.approx(expected / 2)
        diagonal, off_diagonal, term = _information.tridiagonal(jnp.array(precision), jnp.array(shift), moved)
        np.testing.assert_allclose(
            np.r_[diagonal, off_diagonal, term], np.r_[np.diag(total), np.diag(total, 1), linear]
        )
