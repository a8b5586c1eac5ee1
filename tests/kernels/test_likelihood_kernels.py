"""The quadrature and particle kernels."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import svjax
from svjax import Params
from svjax.kernels import _resampling, particle, quadrature
from tests.oracles import grid_smoother

BASIC = Params(mu=-1.0, phi=0.9, sigma=0.4)
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def y():
    values = svjax.simulate(40, BASIC)["y"].to_numpy(copy=True)
    values[[0, 9, 10, 39]], values[20] = np.nan, 0
    return values


def exact_loglik(params, y):
    return quadrature.loglik(params, y, quadrature.posterior_grid(params, y, 48))


def csir_loglik(params, y):
    return particle.csir(KEY, params, y, 100).loglik


def binned_loglik(params, y):
    return particle.csir(KEY, params, y, 100, resampling="binned").loglik


def test_quadrature_matches_a_dense_grid_under_jit_and_vmap(y, dtype):
    params, crash = BASIC._replace(rho=-0.6), np.where(np.arange(40) == 30, -15.0, y)

    def everything(y):
        grid = quadrature.posterior_grid(params, y, 96, length=40)
        masses = quadrature.smoother(params, y, grid)
        fixed = quadrature.filter(params, y, jnp.linspace(-9, 11, 128, dtype=y.dtype))
        return quadrature.loglik(params, y, grid), fixed.log_densities.sum(), jnp.sum(masses * grid, axis=1)

    found = jax.jit(jax.vmap(everything))(np.stack([y, crash]).astype(dtype))
    tolerance = 1e-6 if dtype == "float64" else 1e-3
    for j, series in enumerate((y, crash)):
        loglik, mean, _ = grid_smoother(series, *BASIC[:3], rho=-0.6)
        for ours, expected in zip(found, (loglik, loglik, mean), strict=True):
            assert ours.dtype == dtype
            np.testing.assert_allclose(ours[j], expected, atol=tolerance, rtol=0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("loglik", [exact_loglik, csir_loglik, binned_loglik])
def test_gradients_match_finite_differences(loglik, y, x64):
    point, unravel = ravel_pytree(BASIC._replace(nu=6.0, rho=-0.5))
    function = jax.jit(jax.value_and_grad(lambda point: loglik(unravel(point), y)))
    differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-7 for step in 1e-7 * np.eye(5)]
    np.testing.assert_allclose(function(point)[1], differences, atol=2e-5, rtol=1e-5)


def test_csir_is_continuous_where_sir_jumps(y, x64):
    def largest_step(kernel, width):
        sigmas = 0.4 + width * np.linspace(0, 1, 200)
        values = jax.vmap(lambda sigma: kernel(KEY, BASIC._replace(sigma=sigma), y, 100).loglik)(sigmas)
        return np.abs(np.diff(values)).max()

    # A continuous function's steps shrink with the distance. A jump keeps its size.
    for csir in (particle.csir, partial(particle.csir, resampling="binned")):
        assert largest_step(csir, 1e-3) < 0.2 * largest_step(csir, 1e-2) < 1e-3
    assert largest_step(particle.sir, 1e-3) > 1e-2


def test_csir_converges_as_particles_grow(y, dtype):
    exact, keys = grid_smoother(y, *BASIC[:3])[0], jax.random.split(KEY, 30)
    errors = [jax.vmap(lambda key, n=n: particle.csir(key, BASIC, y.astype(dtype), n).loglik)(keys) for n in (50, 5000)]
    assert errors[0].dtype == dtype
    few, many = (np.sqrt(np.mean((np.asarray(values) - exact) ** 2)) for values in errors)
    assert many < few / 10  # The rate of plain Monte Carlo.


def test_continuous_resampling_joins_the_middles_of_the_weights(x64):
    rng = np.random.default_rng(0)
    h, weight = np.sort(rng.normal(size=50)), rng.exponential(size=50) ** 3
    expected = np.interp((np.arange(50) + 0.3) / 50, (weight.cumsum() - weight / 2) / weight.sum(), h)
    np.testing.assert_allclose(_resampling.continuous(*map(jnp.array, (h, weight, 0.3))), expected)


def test_binned_resampling_keeps_the_weighted_mean_and_variance(x64):
    rng = np.random.default_rng(0)
    h, weight = rng.normal(size=1000), rng.exponential(size=1000)
    offsets = (np.arange(200) + 0.5) / 200
    kept = np.asarray(jax.vmap(_resampling.binned, (None, None, 0))(h, weight, offsets))
    mean = np.average(h, weights=weight)
    assert (np.diff(kept) > 0).all()
    assert kept.mean() == pytest.approx(mean, abs=1e-4)
    # The smoothing alone would add 1%.
    assert kept.var() == pytest.approx(np.average((h - mean) ** 2, weights=weight), rel=5e-4)


def test_the_binned_score_stays_near_the_exact_one_on_a_long_persistent_series(x64):
    params = Params(mu=-1.0, phi=0.995, sigma=0.05)
    y = svjax.simulate(3000, params)["y"].to_numpy()

    def slope(loglik):
        return jax.jit(jax.jacfwd(lambda sigma, *key: loglik(*key, params._replace(sigma=sigma))))

    simulated = slope(lambda key, params: particle.csir(key, params, y, 400, resampling="binned").loglik)
    scores = np.array([simulated(params.sigma, key) for key in jax.random.split(KEY, 12)])
    exact = slope(lambda params: exact_loglik(params, y))(params.sigma)
    assert abs(scores.mean() - exact) < 4 * scores.std(ddof=1) / np.sqrt(12)
    assert scores.std() < 20  # The score's own standard deviation over series is about 140.


def test_gradient_of_a_large_filter_needs_under_2_gb(x64):
    gradient = jax.jit(jax.grad(lambda params, y: particle.csir(KEY, params, y, 2000).loglik))
    assert gradient.lower(BASIC, np.ones(10_000)).compile().memory_analysis().temp_size_in_bytes < 1e9
