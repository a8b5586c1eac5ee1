"""Code lowered for a GPU has no loop over particles, points or a batch, each turn of which would launch kernels.

Lowering needs no CUDA. A loop of that kind shows as a bound that changes with the sizes.
"""

import re

import jax
import numpy as np
import pytest
from jax import lax

import svjax
from svjax import kernels
from svjax.kernels import banded, kalman, particle, quadrature

DATES = 6
BASIC = svjax.Params(mu=0.0, phi=0.9, sigma=0.3)
RICH = BASIC._replace(nu=8.0, rho=-0.3)
OWN = BASIC._replace(observation=svjax.Observation(lambda y, h, theta: -((y - h) ** 2)))


def loop_bounds(function, *arguments):
    """Return the whole numbers in the condition of each loop of a function, as lowered for a GPU."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    conditions = re.findall(r"stablehlo\.while.*?\bcond \{(.*?)\} do \{", text, re.DOTALL)
    return [[int(bound) for bound in re.findall(r"constant dense<(\d+)> : tensor<i", found)] for found in conditions]


def batched_bounds(kernel, size, batch):
    keys, y = jax.random.split(jax.random.key(0), batch), np.ones((batch, DATES), np.float32)
    return loop_bounds(jax.vmap(lambda key, y: kernel(key, y, size)), keys, y)


def stated():
    return svjax.StateSpace(
        lambda theta: (0.0, 1.0), lambda y, h, theta, x: (theta * h, 1.0), lambda y, h, theta, x: -((y - h) ** 2), 0.9
    )


def score(run, model):
    return lambda key, y, size: jax.grad(lambda model: run(key, model, y, size).loglik)(model)


def exact(model, y, size):
    return quadrature.loglik(model, y, quadrature.posterior_grid(model, y, size))


def sweep(sampler, key, y):
    return sampler.step(key, sampler.init(y), y)


QUICK = {
    "sir": lambda key, y, size: particle.sir(key, BASIC, y, size),
    "csir": lambda key, y, size: particle.csir(key, BASIC, y, size),
}
OTHERS = {
    "sorted": lambda key, y, size: particle.csir(key, RICH, y, size, [0.1, 0.9], resampling="sorted"),
    "sir score": lambda *arguments: score(particle.sir, stated())(*arguments),
    "csir score": score(particle.csir, RICH),
    "quadrature": lambda key, y, size: jax.grad(exact)(OWN, y, size),
    "stated quadrature": lambda key, y, size: exact(stated(), y, size),
    "gibbs": lambda key, y, size: sweep(svjax.samplers.gibbs(), key, y),
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.exhaustive) for name in OTHERS)])
def test_no_loop_grows_with_the_particles_or_the_batch(name):
    kernel = (QUICK | OTHERS)[name]
    small = batched_bounds(kernel, 400, 2)
    assert [DATES] in small
    assert batched_bounds(kernel, 1700, 3) == small


def test_a_loop_over_particles_or_a_batch_would_be_seen():
    assert batched_bounds(lambda key, y, size: lax.map(lambda j: j * y, np.arange(size)), 400, 2) == [[400]]
    assert loop_bounds(lambda rows: lax.map(abs, rows), np.ones((3, 5))) == [[3]]


@pytest.mark.exhaustive
def test_the_associative_forms_have_no_loop_at_all():
    def linear(key, y):
        drawn = kalman.simulation_smoother(key, y, 1.0, kalman.Chain(0.0, 1.0, 0.0, 0.9, 0.1))
        return banded.sample(key, banded.factor(3 + y**2, -1.0, drawn)), kernels.simulate(key, BASIC, DATES)

    with kernels.scans("associative"):
        assert loop_bounds(linear, jax.random.key(0), np.ones(DATES, np.float32)) == []
