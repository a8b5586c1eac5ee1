"""Trace every kernel over two CPU devices, and hold some to their results on one. JAX must be told before it starts."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jax.sharding import NamedSharding, PartitionSpec

import svjax
from svjax import kernels
from svjax.kernels import banded, kalman, mixture, particle, quadrature
from tests.kernels.models import restated


def linear(key, sigma, y):
    chain = kalman.Chain(0.0, 1.0, 0.0, 0.9, sigma)
    law = banded.factor(jnp.full(y.size, 3.0), -sigma, y)
    draws = kalman.simulation_smoother(key, y, 1.0, chain), banded.sample(key, law), mixture.draw_indicators(key, y)
    moments = banded.mean(law), banded.variance(law), banded.whiten(law, y), kalman.smoother(y, 1.0, chain)
    loglik = kalman.filter(y, 1.0, chain).loglik + banded.log_determinant(law) + banded.colour(law, y).sum()
    return loglik, (draws, moments, mixture.probabilities(y), mixture.log_density(y))


def associative(key, sigma, y):
    with kernels.scans("associative"):
        return linear(key, sigma, y)


def particles(model, key, y):
    runs = [particle.sir(key, model, y, 20, [0.5]), *(particle.csir(key, model, y, count) for count in (20, 400))]
    return sum(run.loglik for run in runs), (runs, kernels.simulate(key, model, 8))


def grids(model, key, y):
    grid = quadrature.posterior_grid(model, y, 32)
    laws = quadrature.filter(model, y, grid).log_densities, quadrature.smoother(model, y, grid)
    return quadrature.loglik(model, y, grid), laws


def built_in(sigma):
    return svjax.Params(0.0, 0.9, sigma, nu=8.0, rho=-0.3)


def stated(sigma):
    return restated(mu=0.0, phi=0.9, sigma=sigma)


def closure(sigma):
    return stated(0.3).replace(log_density=lambda y, h, theta, x: norm.logpdf(y, sigma, jnp.exp(h / 2)))


def observation(sigma):
    density = svjax.Observation(lambda y, h, theta: norm.logpdf(y, theta["mean"], jnp.exp(h / 2)))
    return svjax.Params(0.0, 0.9, 0.3, observation=density, theta={"mean": sigma})


def of_model(run, model):
    return lambda key, sigma, y: run(model(sigma), key, y)


CASES = {
    "linear": linear,
    "associative": associative,
    "built-in particles": of_model(particles, built_in),
    "stated particles": of_model(particles, stated),
    "built-in grids": of_model(grids, built_in),
    "stated grids": of_model(grids, stated),
    "closure grids": of_model(grids, closure),
    "observation grids": of_model(grids, observation),
}
COMPILED = ("linear", "stated particles")  # Compiling is dear, and the others are only traced.


def check(name):
    function = jax.value_and_grad(CASES[name], argnums=1, has_aux=True)
    mesh, split = jax.make_mesh((2,), ("i",)), PartitionSpec("i")
    batch = (
        jax.random.split(jax.random.key(0), 4),
        np.linspace(0.2, 0.4, 4),
        np.random.default_rng(0).normal(size=(4, 8)),
    )
    placed = jax.device_put(batch, NamedSharding(mesh, split))
    with jax.set_mesh(mesh):
        # The types must fit whichever argument differs between the devices.
        for place in range(3):

            def with_one(own, place=place):
                return function(*(own if j == place else part[0] for j, part in enumerate(batch)))

            jax.eval_shape(jax.shard_map(jax.vmap(with_one), in_specs=split, out_specs=split), placed[place])
        assert jax.eval_shape(jax.vmap(with_one), placed[-1])[1].sharding.spec == split
    if name not in COMPILED:
        return
    expected = jax.jit(jax.vmap(function))(*batch)
    for form in (jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=split, out_specs=split), jax.vmap(function)):
        found = jax.jit(form)(*placed)
        assert found[1].sharding.spec == split
        jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, 1e-6, 1e-8), found, expected)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:]:
        check(name)
