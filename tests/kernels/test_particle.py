"""The particle filters, beside the exact likelihood by quadrature."""

from functools import partial

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import svjax
from svjax import Params
from svjax.kernels import particle, quadrature
from tests.oracles import grid_smoother

BASIC = Params(mu=-1.0, phi=0.9, sigma=0.4)
KEY = jax.random.key(0)


def exact_loglik(params, y):
    return quadrature.loglik(params, y, quadrature.posterior_grid(params, y, 48))


def csir_loglik(params, y):
    return particle.csir(KEY, params, y, 100).loglik


def binned_loglik(params, y):
    return particle.csir(KEY, params, y, 100, resampling="binned").loglik


@pytest.mark.exhaustive
@pytest.mark.parametrize("loglik", [exact_loglik, csir_loglik, binned_loglik])
def test_gradients_match_finite_differences(loglik, y, x64):
    point, unravel = ravel_pytree(BASIC._replace(nu=6.0, rho=-0.5))
    function = jax.jit(jax.value_and_grad(lambda point: loglik(unravel(point), y)))
    differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-7 for step in 1e-7 * np.eye(5)]
    np.testing.assert_allclose(function(point)[1], differences, atol=2e-5, rtol=1e-5)


def test_csir_is_continuous_where_sir_jumps(y, x64):
    def largest_steps(kernel, widths):
        logliks = jax.jit(jax.vmap(lambda sigma: kernel(KEY, BASIC._replace(sigma=sigma), y, 100).loglik))
        return [np.abs(np.diff(logliks(0.4 + width * np.linspace(0, 1, 200)))).max() for width in widths]

    # A continuous function's steps shrink with the distance. A jump keeps its size.
    for csir in (particle.csir, partial(particle.csir, resampling="binned")):
        near, far = largest_steps(csir, [1e-3, 1e-2])
        assert near < 0.2 * far < 1e-3
    assert largest_steps(particle.sir, [1e-3])[0] > 1e-2


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.exhaustive)], indirect=True)
def test_csir_converges_as_particles_grow(y, dtype):
    exact, keys = grid_smoother(y, *BASIC[:3])[0], jax.random.split(KEY, 30)

    def logliks(particles):
        return jax.jit(jax.vmap(lambda key: particle.csir(key, BASIC, y.astype(dtype), particles).loglik))(keys)

    errors = [logliks(50), logliks(5000)]
    assert errors[0].dtype == dtype
    few, many = (np.sqrt(np.mean((np.asarray(values) - exact) ** 2)) for values in errors)
    assert many < few / 10  # The rate of plain Monte Carlo.


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
def test_gradient_of_a_large_filter_needs_under_2_gb(x64):
    gradient = jax.jit(jax.grad(lambda params, y: particle.csir(KEY, params, y, 2000).loglik))
    assert gradient.lower(BASIC, np.ones(10_000)).compile().memory_analysis().temp_size_in_bytes < 1e9
