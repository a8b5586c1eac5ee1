"""What `samplers.volatility` promises to a user's own Gibbs loop."""

from functools import cache, partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import svjax
from svjax import InputError, Model, Observation, Priors, samplers
from svjax.runtime.diagnostics import mcse
from svjax.runtime.programs import Program
from tests import shared
from tests.samplers.test_contract import KEY, assert_lowers_for_cuda

WARMUP = 200
SWEEPS = 1000


@cache
def series():
    """Return a simulated series with gaps and exact zeros."""
    generator = np.random.default_rng(0)
    h = np.zeros(300)
    for date in range(1, len(h)):
        h[date] = 0.9 * h[date - 1] + 0.4 * generator.normal()
    y = np.exp(h / 2) * generator.normal(size=len(h))
    y[[0, 100, 101, -1]] = np.nan
    y[[30, 200]] = 0
    return y


@partial(Program, static=1, effort="quick")
def _run(model, y, early, early_sweeps, sweeps):
    block = samplers.volatility(model)

    def sweep(state, inputs):
        state, _ = block.step(inputs[0], state, jnp.where(inputs[1] < early_sweeps, early, y))
        return state, {name: getattr(state.params, name) for name in model.parameters}

    return jax.lax.scan(sweep, block.init(early, key=KEY), (jax.random.split(KEY, len(sweeps)), sweeps))[1]


def draws(y, model=None, early=None, early_sweeps=0, sweeps=SWEEPS, dtype=np.float32):
    """Return the last draws [1, draws] of a block that starts on `early` residuals, and gets y from some sweep on."""
    first = y if early is None else early
    found = _run(model or Model(), y.astype(dtype), first.astype(dtype), early_sweeps, np.arange(sweeps))
    return {name: np.asarray(values, float)[None, WARMUP + 100 :] for name, values in found.items()}


def assert_mixes_and_agrees(found, expected, rise=0.0):
    for name, values in found.items():
        assert mcse(values) < 0.1 * values.std(), name
        gap = values.mean() - expected[name].mean() - (rise if name == "mu" else 0)
        assert abs(gap) < 4 * np.hypot(mcse(values), mcse(expected[name])), name


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_rescaling_the_residuals_moves_only_mu(scale):
    assert_mixes_and_agrees(draws(scale * series()), draws(series()), rise=2 * np.log(scale))


EARLY = {
    "all zero": (np.zeros_like, 10),
    "nothing observed": (lambda y: np.nan * y, 5),
    "far too large": (lambda y: 1e4 * y, 30),
    "far too small": (lambda y: 1e-4 * y, 60),
    "a trend": (lambda y: y + np.linspace(-50, 100, len(y)), 20),
    "too large until after the warm-up": (lambda y: 10 * y, WARMUP + 20),
    "too small until after the warm-up": (lambda y: y / 10, WARMUP + 20),
}


@pytest.mark.parametrize("case", EARLY)
def test_the_block_recovers_from_early_residuals_that_are_far_off(case):
    early, sweeps = EARLY[case]
    assert_mixes_and_agrees(draws(series(), early=early(series()), early_sweeps=sweeps), draws(series()))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "options"),
    [("gbp", {}), ("usd", {}), ("cpi", {}), ("spy", {"errors": "t", "leverage": True})],
)
def test_the_posterior_of_fixed_residuals_is_the_reference_one(name, options, x64):
    found = draws(shared.series(name), Model(**options), sweeps=3000, dtype=float)
    expected = shared.row("exact_posterior", name, model=options, priors="default")
    shared.assert_matches_reference(SimpleNamespace(draws=found), expected)


def test_a_block_is_made_started_and_stepped_inside_jit_and_vmap_and_no_series_disturbs_another():
    def chain(key, y):
        block = samplers.volatility(warmup=10)

        def sweep(state, key):
            state, _ = block.step(key, state, y)
            return state, state.h

        return jax.lax.scan(sweep, block.init(y, key=key), jax.random.split(key, 30))[1]

    y = series()[:40].astype(np.float32)
    keys = jax.vmap(jax.random.key)(np.array([1, 1, 1, 2]))
    h = Program(jax.vmap(chain), effort="none")(keys, np.stack([y, np.full_like(y, np.inf), y, y]))
    np.testing.assert_array_equal(h[0], h[2])
    assert np.isfinite(h[0]).all()
    assert len(np.unique(h[np.array([0, 3]), :, 5])) > 50


def test_a_step_with_every_option_keeps_its_types_without_rank_promotion(dtype):
    block = samplers.volatility(Model(errors="t", leverage=True, start="estimated"))
    y = series().astype(dtype)
    with jax.numpy_rank_promotion("raise"):
        state = jax.eval_shape(samplers.VolatilityBlock.init, block, y, key=KEY)
        moved, info = jax.eval_shape(samplers.VolatilityBlock.step, block, KEY, state, y)
        moments = jax.eval_shape(block.residual_moments, moved)
    assert moved == state
    assert {leaf.dtype.name for leaf in jax.tree.leaves((moved.params, moved.h, moved.root, info, moments))} == {dtype}


@pytest.mark.exhaustive
def test_the_step_lowers_for_cuda():
    block = samplers.volatility(Model(errors="t", leverage=True))
    assert_lowers_for_cuda(lambda y: jax.tree.leaves(block.step(KEY, block.init(y), y)), series())


def test_the_residuals_moments_are_those_of_the_gibbs_block():
    model = Model(errors="t", leverage=True)
    h, root = np.random.default_rng(0).uniform(0.5, 2, (2, 9)).astype(np.float32)
    state = samplers.VolatilityState(svjax.Params(-1.0, 0.9, 0.3, 7.0, -0.6), h, root, None, None)
    found, expected = (jax.jit(make(model).residual_moments)(state) for make in (samplers.volatility, samplers.gibbs))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fixed", [{"phi": 0.8}, {"mu": 0.0, "phi": 0.8, "sigma": 0.3}])
def test_fixed_parameters_stay_while_the_path_moves(fixed):
    block = samplers.volatility(priors=Priors(**fixed), warmup=20)

    def sweep(state, key):
        state, info = block.step(key, state, series())
        return state, (state.params, info.path_acceptance)

    run = Program(lambda keys: jax.lax.scan(sweep, block.init(series()), keys)[1], effort="quick")
    params, accepted = run(jax.random.split(KEY, 60))
    for name, value in fixed.items():
        np.testing.assert_array_equal(getattr(params, name), np.float32(value))
    assert np.mean(accepted) > 0.6


@pytest.mark.exhaustive
def test_a_users_observation_gives_the_posterior_of_the_built_in_errors_that_it_restates():
    def log_density(y, h, theta):
        return dist.Normal(0.0, jnp.exp(h / 2)).log_prob(y)

    assert_mixes_and_agrees(draws(series(), Model(observation=Observation(log_density))), draws(series()))


def test_misuse_is_named():
    for options in ({"constant": True}, {"ar": 1}, {"in_mean": "variance"}):
        with pytest.raises(InputError, match=r"can't have a mean.*samplers\.transport"):
            samplers.volatility(Model(**options))
    with pytest.raises(InputError, match="warmup"):
        samplers.volatility(warmup=-1)
    with pytest.raises(InputError, match=r"svjax\.Model"):
        samplers.volatility(svjax.VAR(1))
    block = samplers.volatility(Model(skew=True))
    with pytest.raises(InputError, match="vmap"):
        block.init(np.ones((5, 2)))
    state = jax.eval_shape(block.init, series())
    with pytest.raises(InputError, match="7 values, but the state was made for 300"):
        block.step(KEY, state, np.ones(7))
    with pytest.raises(InputError, match="aren't normal"):
        block.residual_moments(state)
