"""The kernels, estimators and sweeps whose launches `launches` counts, and which `gpu` times.

Each is a function of a key and of inputs that are arguments of the compiled program, so that none is folded away.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import svjax
from svjax import estimators, kernels, samplers
from svjax.kernels import banded, kalman, mixture, particle, quadrature

DATES = 1024
PARTICLES = 1000
GRID_POINTS = 64
SERIES = 30
FACTORS = 3


class Call(NamedTuple):
    """A function of a key and of the inputs. Rounding can send one that `branches` on random numbers another way."""

    function: Callable[..., Any]
    inputs: tuple[Any, ...]
    branches: bool = False


def returns(dates, dtype):
    return svjax.load_example("wti").to_numpy(dtype)[-dates:]


def kernel_calls(dtype, dates=DATES, particles=PARTICLES):
    """Each kernel's call by name, on the last returns of the bundled oil price."""
    y = returns(dates, dtype)
    params = svjax.Params(*np.array([1.4, 0.97, 0.2], dtype))
    chain = kalman.Chain(*np.array([1.4, 0.7, 0.04, 0.97, 0.04], dtype))

    def loglik(kernel, **options):
        return lambda key, params, y: kernel(key, params, y, particles, **options).loglik

    def on_grid(kernel):
        return lambda key, params, y: kernel(params, y, quadrature.posterior_grid(params, y, GRID_POINTS))

    def gradient(function):
        return jax.grad(function, argnums=1)

    def path(key, y):
        return banded.sample(key, banded.factor(3 + y**2, -1.0, y))

    return {
        "kalman.filter": Call(lambda key, chain, y: kalman.filter(y, 1 + y**2, chain), (chain, y)),
        "kalman.smoother": Call(lambda key, chain, y: kalman.smoother(y, 1 + y**2, chain), (chain, y)),
        "kalman.simulation_smoother": Call(
            lambda key, chain, y: kalman.simulation_smoother(key, y, 1 + y**2, chain), (chain, y)
        ),
        "banded.sample": Call(path, (y,)),
        "mixture.draw_indicators": Call(mixture.draw_indicators, (y,), branches=True),
        "simulate": Call(lambda key, params: kernels.simulate(key, params, dates), (params,)),
        "quadrature.loglik": Call(on_grid(quadrature.loglik), (params, y)),
        "quadrature.loglik gradient": Call(gradient(on_grid(quadrature.loglik)), (params, y)),
        "quadrature.filter": Call(on_grid(quadrature.filter), (params, y)),
        "quadrature.smoother": Call(on_grid(quadrature.smoother), (params, y)),
        "sir": Call(loglik(particle.sir), (params, y), branches=True),
        "sir gradient": Call(gradient(loglik(particle.sir)), (params, y), branches=True),
        "csir": Call(loglik(particle.csir), (params, y), branches=True),
        "csir gradient": Call(gradient(loglik(particle.csir)), (params, y), branches=True),
        "csir sorted": Call(loglik(particle.csir, resampling="sorted"), (params, y), branches=True),
    }


def estimator_calls(dtype, dates=DATES, particles=PARTICLES):
    """Each estimator's call by name, which gives the estimates, their standard errors and the maximum."""

    def call(estimator, branches=False):
        def fit(key, y):
            found = estimator(key, y)
            return found.params, found.std_err, found.loglik

        return Call(fit, (returns(dates, dtype),), branches)

    return {
        "estimators.qmle": call(lambda key, y: estimators.qmle(y)),
        "estimators.exact": call(lambda key, y: estimators.exact(y)),
        "estimators.smle": call(lambda key, y: estimators.smle(key, y, particles=particles), branches=True),
    }


def sweep_makers(dtype, dates=DATES, series=SERIES):
    """For each sampler by name, a function that makes it together with any series that its methods take."""
    y = returns(dates, dtype)
    makers = {
        "gibbs": lambda: (samplers.gibbs(), y),
        "volatility": lambda: (samplers.volatility(), y),
        "transport": lambda: (samplers.transport(y=y),),
        "nuts": lambda: (samplers.nuts(y=y),),
        "var": lambda: (samplers.var(svjax.VAR(4), y=svjax.load_example("us").to_numpy(dtype)),),
    }
    if dtype == "float64":  # The factor sampler refuses single precision.
        table = y[:, None] + np.random.default_rng(0).normal(0, 2, (dates, series))
        makers["factor"] = lambda: (samplers.factor(svjax.FactorModel(FACTORS), y=table),)
    return makers


def makers(of_sampler, dtype, dates, particles):
    """For every name, a function that makes its call. `of_sampler` makes a sampler's from one of `sweep_makers`."""
    calls = kernel_calls(dtype, dates, particles) | estimator_calls(dtype, dates, particles)
    found = {name: lambda call=call: call for name, call in calls.items()}
    return found | {name: partial(of_sampler, make) for name, make in sweep_makers(dtype, dates).items()}


def batched(call, size):
    """The call for a batch under `vmap`, in which each member has a key and inputs of its own."""

    def repeated(leaf):
        if isinstance(leaf, jax.ShapeDtypeStruct):
            return jax.ShapeDtypeStruct((size, *leaf.shape), leaf.dtype)
        return np.broadcast_to(leaf, (size, *np.shape(leaf)))

    return call._replace(function=jax.vmap(call.function), inputs=jax.tree.map(repeated, call.inputs))
