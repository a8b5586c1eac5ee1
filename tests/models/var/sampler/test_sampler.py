"""The VAR's conditional draws against dense matrices, and what its init/step pair promises."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.linalg import block_diag

from svjax import VAR, InputError, VARPriors, samplers
from svjax.kernels._noise import Noise
from svjax.models.var.sampler.coefficients import Regression, draw_by_equation, draw_some, draw_together
from svjax.models.var.sampler.gaps import draw_changes, find_gaps
from svjax.models.var.sampler.impact import draw_tilted
from svjax.models.var.sampler.inputs import _scalar_prior
from svjax.models.var.sampler.stretch import stretch
from svjax.models.var.sampler.structural import draw_by_shock
from svjax.models.var.space import build_var_space
from tests.samplers.test_contract import KEY, assert_lowers_for_cuda

SIZE = 3
WIDTH = 4
LENGTH = 15
RICH = VAR(2, errors="t", outliers=True)


def regression():
    normal = np.random.default_rng(0).normal
    data = normal(size=(SIZE, LENGTH)), normal(size=(WIDTH, LENGTH)), normal(size=(SIZE, SIZE))
    return Regression(
        *data, np.exp(normal(size=(SIZE, LENGTH))), normal(size=(SIZE, WIDTH)), np.exp(normal(size=(SIZE, WIDTH)))
    )


def dense_law(y, design, impact, weights, prior_mean, prior_precision):
    """Return the mean and covariance of all coefficients, from one stacked regression."""
    stacked = np.vstack([np.kron(np.eye(SIZE), column) for column in design.T])
    inverse = block_diag(*(impact.T @ np.diag(weight) @ impact for weight in weights.T))
    covariance = np.linalg.inv(np.diag(prior_precision.ravel()) + stacked.T @ inverse @ stacked)
    return covariance @ ((prior_precision * prior_mean).ravel() + stacked.T @ inverse @ y.T.ravel()), covariance


def affine(function, *arguments):
    """Return the value of a linear function of arrays, and its matrix for each."""
    flat = jax.jit(lambda *a: (function(*a).ravel(), jax.jacfwd(function, range(len(a)))(*a)))
    value, slopes = flat(*arguments)
    return np.asarray(value), *(np.reshape(slope, (value.size, -1)) for slope in slopes)


def test_the_joint_draw_is_the_dense_normal(x64):
    mean, covariance = dense_law(*regression())
    centre, root = affine(lambda z: draw_together(z, regression()), np.zeros((SIZE, WIDTH)))
    np.testing.assert_allclose(centre, mean)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-12)


def test_a_sweep_of_the_equations_keeps_the_dense_normal(x64):
    mean, covariance = dense_law(*regression())
    zeros = np.zeros((SIZE, WIDTH))
    centre, root, memory = affine(
        lambda z, old: draw_by_equation(z, regression(), old), zeros, mean.reshape(zeros.shape)
    )
    np.testing.assert_allclose(centre, mean)
    np.testing.assert_allclose(root @ root.T + memory @ covariance @ memory.T, covariance, atol=1e-12)
    assert np.abs(np.linalg.eigvals(memory)).max() < 1


def test_a_draw_of_some_columns_keeps_it_and_forgets_their_old_values(x64):
    (mean, covariance), columns = dense_law(*regression()), np.array([[0, 3], [1, 3], [2, 3]])
    start = np.zeros(columns.shape), mean.reshape(SIZE, WIDTH)
    centre, root, memory = affine(lambda z, old: draw_some(z, regression(), old, columns), *start)
    np.testing.assert_allclose(centre, mean)
    np.testing.assert_allclose(root @ root.T + memory @ covariance @ memory.T, covariance, atol=1e-12)
    np.testing.assert_allclose(memory[:, [0, 3, 5, 7, 10, 11]], 0, atol=1e-12)


@pytest.mark.exhaustive
def test_the_stretch_moves_the_tightness_and_keeps_the_joint_law(x64):
    count, law, given = 20_000, dist.LogNormal(-4.0, 0.8), regression()
    design, members = np.vstack([given.design[:3] + 1, np.ones(LENGTH)]), np.pad(1 - np.eye(3), ((0, 0), (0, 1)))
    sd, prior = np.outer([1, 2, 0.5], [0.7, 1, 1.5, 1]), _scalar_prior("cross_tightness", law)

    def moved(key):
        noise = Noise(key, float)
        old = jnp.exp(-4 + 0.8 * noise.normal())
        variance = sd**2 * jnp.where(members, old, 1)
        truth = given.prior_mean + jnp.sqrt(variance) * noise.normal(SIZE, WIDTH)
        y = truth @ design + np.linalg.inv(given.impact) @ (noise.normal(SIZE, LENGTH) / np.sqrt(given.weights))
        fitted = given._replace(y=y, design=design, prior_precision=1 / variance)
        new, drawn = stretch(noise, prior, old, fitted, truth, members, sd[:, :3], True)
        standard = (drawn - given.prior_mean) / sd / jnp.sqrt(jnp.where(members, new, 1))
        return jnp.log(new / old), [(jnp.log(new) + 4) / 0.8, standard, fitted.shocks(drawn) * np.sqrt(given.weights)]

    steps, normals = jax.jit(jax.vmap(moved))(jax.random.split(KEY, count))
    assert np.std(steps) > 0.3
    for z in normals:
        assert abs(np.mean(z)) < 4 / np.sqrt(z.size)
        assert abs(np.mean(z**2) - 1) < 4 * np.sqrt(2 / z.size)


@pytest.mark.parametrize("overshoot", [pytest.param(0.0, marks=pytest.mark.exhaustive), 0.7])
def test_a_sweep_of_the_shocks_keeps_it_too_while_the_prior_holds_b_still(overshoot, x64):
    (mean, covariance), given = dense_law(*regression()), jax.tree.map(jnp.asarray, regression())
    prior = given.impact, jnp.full((SIZE, SIZE), 1e16)
    start = np.zeros((SIZE, WIDTH + SIZE)), mean.reshape(SIZE, WIDTH)
    centre, root, memory = affine(lambda z, old: draw_by_shock(z, given, old, prior, False, overshoot)[0], *start)
    np.testing.assert_allclose(centre, mean)
    np.testing.assert_allclose(root @ root.T + memory @ covariance @ memory.T, covariance, atol=1e-10)


def test_the_gaps_have_the_dense_conditional_normal(x64):
    generator, (_, _, impact, weights, *_) = np.random.default_rng(1), regression()
    lags, y = 0.4 * generator.normal(size=(2, SIZE, SIZE)), generator.normal(size=(LENGTH + 2, SIZE))
    missing = generator.uniform(size=y.shape) < 0.4
    missing[0, 0] = missing[-1, 1] = True

    def shocks(y):
        return impact @ (y[2:] - y[1:-1] @ lags[0].T - y[:-2] @ lags[1].T).T

    matrix = np.column_stack([shocks(unit.reshape(y.shape)).ravel() for unit in np.eye(y.size)[missing.ravel()]])
    covariance = np.linalg.inv(matrix.T * weights.ravel() @ matrix + 0.3 * np.eye(missing.sum()))
    mean = covariance @ (0.2 - matrix.T @ (weights * shocks(y)).ravel())
    gaps = jax.tree.map(jnp.asarray, find_gaps(missing, 2))
    zeros, real = jnp.zeros(gaps.row.shape), np.ravel(gaps.real)
    assert len(zeros) > 2
    assert not real.all()
    centre, root = affine(
        lambda z: draw_changes(z, gaps, lags, impact, shocks(y), weights, (zeros + 0.2, zeros + 0.3)), zeros
    )
    np.testing.assert_allclose(centre[real], mean)
    np.testing.assert_allclose((root @ root.T)[real][:, real], covariance, atol=1e-12)


def test_the_tilted_coordinate_of_a_row_is_exact(x64):
    generator, grid = np.random.default_rng(0), np.linspace(-30, 30, 60_001)
    draw = jax.jit(jax.vmap(draw_tilted, (0, 0, None, None, None)))
    for power, mean in [(1.0, 0.5), (3.0, -0.2), (200.0, 0.03), (10.0, 6.0)]:
        draws = draw(generator.uniform(size=(20_000, 2, 20)), generator.normal(size=(20_000, 20)), power, mean, np.nan)
        masses = np.cumsum(np.abs(grid / 15) ** power * np.exp(-0.5 * (grid - mean) ** 2))
        assert stats.kstest(np.interp(draws, grid, masses / masses[-1]), "uniform").pvalue > 0.001


def table(size=3, dtype=float, seed=0):
    y = np.random.default_rng(seed).normal(size=(40, size)).astype(dtype)
    y[[0, 20, -1], 1] = np.nan
    return y


def test_the_minnesota_prior_has_the_stated_variances():
    y = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0) * [1, 30]
    space = build_var_space(VAR(2), VARPriors(levels="b"), y, None, ["a", "b"])
    for column, scale in zip(y.T, space.scale, strict=True):
        past = np.column_stack([np.ones(56), *(column[4 - lag : -lag] for lag in range(1, 5))])
        assert scale**2 == pytest.approx(np.linalg.lstsq(past, column[4:])[1][0] / 56)
    variance, ratio = (
        1 / space.coefficients.precision({"own_tightness": 0.2, "cross_tightness": 0.01}),
        np.divide(*space.scale),
    )
    np.testing.assert_allclose(variance[0, :4], [0.2, 0.01 * ratio**2, 0.2 / 4, 0.01 * ratio**2 / 4])
    np.testing.assert_array_equal(space.coefficients.mean, [[0, 0, 0, 0, 0], [0, 1, 0, 0, 0]])


def test_a_step_keeps_shapes_and_dtype_without_rank_promotion(dtype):
    model = RICH if dtype == "float32" else VAR(1, impact="triangular", dynamics="random-walk", constant=False)
    sampler = samplers.var(model, y=table(14, dtype), x=np.arange(40))
    with jax.numpy_rank_promotion("raise"):
        state = jax.eval_shape(sampler.init, key=KEY)
        moved, info = jax.eval_shape(sampler.step, KEY, state)
    assert [(a.shape, a.dtype) for a in jax.tree.leaves(state)] == [(a.shape, a.dtype) for a in jax.tree.leaves(moved)]
    assert {leaf.dtype.name for leaf in jax.tree.leaves((moved.params, moved.h, info))} == {dtype}


@pytest.mark.exhaustive
def test_the_step_lowers_for_cuda(x64):
    sampler = samplers.var(RICH, y=table())
    assert_lowers_for_cuda(lambda key: jax.tree.leaves(sampler.step(key, sampler.init(key=key))), KEY)


@pytest.mark.long
def test_the_program_does_not_grow_with_the_series(x64):
    def lines(size):
        sampler = samplers.var(VAR(2), y=table(size))
        return jax.jit(type(sampler).step).lower(sampler, KEY, jax.eval_shape(sampler.init)).as_text().count("\n")

    assert lines(50) < 1.02 * lines(10)


@pytest.mark.long
def test_chains_and_tables_run_under_jit_scan_and_vmap_in_single_precision():
    def chain(sampler, key):
        def sweep(state, key):
            state, info = sampler.step(key, state)
            return state, (state.params.lags, state.h, info)

        return jax.lax.scan(sweep, sampler.init(key=key), jax.random.split(key, 30))[1]

    pairs = (samplers.var(VAR(2), y=table(seed=seed), warmup=10) for seed in (0, 0, 0, 1))
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *pairs)
    lags, h, info = jax.jit(jax.vmap(chain))(batch, jax.vmap(jax.random.key)(jnp.array([1, 1, 2, 1])))
    np.testing.assert_allclose(h[0], h[1], atol=1e-3)
    assert len({round(float(value), 3) for value in lags[:, -1, 0, 0, 0]}) == 3
    assert np.isfinite(h).all()
    assert not info.failed.any()
    assert info.path_acceptance.mean() > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones(40)}, "must be a table"),
        ({"y": table()[:1]}, "more than 1 rows"),
        ({"y": table(), "x": np.ones(39)}, "x must have 40 rows"),
        ({"y": table(), "model": "VAR"}, "svjax.VAR"),
        ({"y": np.column_stack([np.arange(40), table()])}, "x1 follows exactly from its own past"),
    ],
)
def test_the_factory_refuses_what_it_cannot_use(arguments, message):
    with pytest.raises(InputError, match=message):
        samplers.var(**arguments)
