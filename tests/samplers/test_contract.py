"""What every sampler promises."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import svjax
from svjax import Model, kernels, samplers
from svjax.models.univariate.sampler.nuts import _rotating_integrator, u_turn_step_size, window_edges

NAMES = ["transport", "gibbs", pytest.param("nuts", marks=pytest.mark.exhaustive)]
RICH = Model(errors="t", leverage=True, constant=True)
KEY = jax.random.key(0)


@cache
def series(seed=0):
    y = svjax.simulate(64, {"mu": -1.0, "phi": 0.9, "sigma": 0.4}, seed=seed)["y"].to_numpy(copy=True)
    y[[0, 20]], y[30] = np.nan, 0
    return y


def make(name, model=None, dtype="float64", seed=0):
    return getattr(samplers, name)(model, y=jnp.asarray(series(seed), dtype), warmup=5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["transport", "gibbs", "nuts"])
def test_chains_and_series_run_under_jit_scan_and_vmap(name, x64):
    def chain(sampler, key):
        def sweep(state, key):
            state, info = sampler.step(key, state)
            return state, (state.params.sigma, state.h, info)

        return jax.lax.scan(sweep, sampler.init(key=key), jax.random.split(key, 30))[1]

    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(make(name, seed=seed) for seed in (0, 0, 0, 1)))
    sigma, h, info = jax.jit(jax.vmap(chain))(batch, jax.vmap(jax.random.key)(jnp.array([1, 1, 2, 1])))
    np.testing.assert_array_equal(h[0], h[1])
    assert len({float(value) for value in sigma[:, -1]}) == 3
    assert all(np.isfinite(leaf).all() for leaf in (sigma, h, *info))
    assert len(np.unique(sigma[0])) > 10


@pytest.mark.parametrize("name", NAMES)
def test_a_step_keeps_shapes_and_dtype_without_rank_promotion(name, dtype):
    sampler = make(name, RICH, dtype)
    with jax.numpy_rank_promotion("raise"):
        state = jax.eval_shape(sampler.init, key=KEY)
        moved, info = jax.eval_shape(sampler.step, KEY, state)
    assert jax.tree.all(jax.tree.map(lambda a, b: (a.shape, a.dtype) == (b.shape, b.dtype), state, moved))
    assert {leaf.dtype.name for leaf in jax.tree.leaves((moved.params, moved.h, info))} == {dtype}
    assert (moved.h.shape, moved.params.coefficients.shape) == ((64,), (1,))


def assert_lowers_for_cuda(function, *arguments):
    with kernels.scans("associative"):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert "lapack" not in exported.mlir_module()


@pytest.mark.parametrize("name", NAMES)
def test_every_step_lowers_for_cuda(name, x64):
    sampler = make(name, RICH)
    assert_lowers_for_cuda(lambda key: jax.tree.leaves(sampler.step(key, sampler.init(key=key))), KEY)


@pytest.mark.exhaustive
def test_every_kernel_and_the_textbook_sweep_lower_for_cuda(dtype):
    params, chain = svjax.Params(-1.0, 0.9, 0.3, 8.0, -0.5), kernels.kalman.Chain(0.0, 1.0, 0.0, 0.9, 0.2)
    textbook = samplers.gibbs(sweep="textbook")

    def everything(key, y):
        law, grid = kernels.banded.factor(3 + y, -1.0, y), kernels.quadrature.posterior_grid(params, y, 32)
        return jax.tree.leaves(
            [
                [function(y, 1.0, chain) for function in (kernels.kalman.filter, kernels.kalman.smoother)],
                kernels.kalman.simulation_smoother(key, y, 1.0, chain),
                [
                    function(law)
                    for function in (kernels.banded.mean, kernels.banded.variance, kernels.banded.log_determinant)
                ],
                kernels.banded.whiten(law, kernels.banded.sample(key, law)),
                [
                    kernels.mixture.draw_indicators(key, y),
                    kernels.mixture.probabilities(y),
                    kernels.mixture.log_density(y),
                ],
                [function(key, params, y, 16) for function in (kernels.particle.sir, kernels.particle.csir)],
                [getattr(kernels.quadrature, name)(params, y, grid) for name in ("loglik", "filter", "smoother")],
                textbook.step(key, textbook.init(y), y),
            ]
        )

    assert_lowers_for_cuda(everything, KEY, series().astype(dtype))


@pytest.mark.parametrize("warmup", [10, 20, 100, 150, 500, 1000])
def test_the_windows_are_blackjaxs(warmup):
    from blackjax.adaptation.window_adaptation import build_schedule

    slow, ends = np.asarray(build_schedule(warmup)).T
    assert window_edges(warmup) == [np.argmax(np.append(slow, 1)), *(np.flatnonzero(ends) + 1)]


def test_the_nuts_integrator_is_exact_for_a_normal_law_and_reversible_for_any(x64):
    from blackjax.mcmc.integrators import IntegratorState

    variance, pace, position, momentum = np.array([[4.0, 1.0], [0.5, 1.0], [1.0, -0.3], [0.7, 0.2]])

    def leapfrog(density, steps):
        state = IntegratorState(position, momentum, *jax.value_and_grad(density)(position))
        for step in steps:
            state = _rotating_integrator(variance, pace, density, None)(state, step)
        return state

    end = leapfrog(lambda q: -0.5 * jnp.sum(q**2 / variance), [0.8] * 3)
    flow = position * np.cos(2.4 * pace) + variance * pace * momentum * np.sin(2.4 * pace)
    np.testing.assert_allclose(end.position, flow)
    back = leapfrog(lambda q: -jnp.sum(jnp.cosh(q)), [0.8, 0.8, -0.8, -0.8])
    np.testing.assert_allclose([back.position, back.momentum], [position, momentum])


def test_every_nuts_step_reaches_a_visible_u_turn():
    wanted = np.geomspace(0.01, 5, 500, dtype=np.float32)
    steps = np.asarray(u_turn_step_size(wanted))
    angles = np.outer(steps, 2 ** np.arange(11) - 1)
    assert ((angles > np.pi) & (angles < 2 * np.pi)).any(axis=1).all()
    assert (steps <= wanted).all()
    assert (steps > 0.7 * np.minimum(wanted, 1)).all()


def test_a_fresh_series_keeps_the_gaps_of_the_regressors_and_lags_refuse_one(x64):
    y, x = np.cos(np.arange(64)), np.where(np.arange(64) < 9, np.nan, np.sin(np.arange(64)))
    y[:9] = 1000
    sampler = samplers.gibbs(y=y, x=x)
    np.testing.assert_array_equal(jax.jit(sampler.init)(y).h, jax.jit(sampler.init)().h)
    with pytest.raises(svjax.InputError, match="lags"):
        samplers.gibbs(Model(ar=1), y=y).init(y)


@pytest.mark.exhaustive
def test_the_nuts_step_size_stays_near_the_longest_that_is_used(x64):
    sampler = samplers.nuts(y=series(), warmup=500)
    state = jax.jit(sampler.init)()

    def always_accepted(_, tuning):
        return sampler._adapt(tuning, state.hamiltonian.position, 1.0)

    assert jax.lax.fori_loop(0, 500, always_accepted, state.tuning).step_size.log_step_size_avg <= 0
