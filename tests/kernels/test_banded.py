import jax
import numpy as np
import pytest
from scipy.linalg import solveh_banded

from svjax.kernels import banded, scans
from svjax.runtime.backend import scan_unroll

TOLERANCE = {"float64": 1e-11, "float32": 1e-5}


def system(length, dtype, seed=0):
    rng = np.random.default_rng(seed)
    parts = rng.uniform(2, 4, length), rng.uniform(-1, 1, length - 1), rng.normal(size=length)
    dense = np.diag(parts[0]) + np.diag(parts[1], 1) + np.diag(parts[1], -1)
    return [part.astype(dtype) for part in parts], dense


@pytest.mark.parametrize("length", [1, 2, 37])
def test_matches_dense_algebra(length, dtype):
    parts, dense = system(length, dtype)
    z = np.linspace(-2, 1, length, dtype=dtype)

    @jax.jit
    def everything(parts):
        gaussian = banded.factor(*parts)
        draw = banded.colour(gaussian, z)
        moments = banded.mean(gaussian), banded.variance(gaussian), banded.log_determinant(gaussian)
        return *moments, draw, banded.whiten(gaussian, draw)

    mean = np.linalg.solve(dense, parts[2])
    draw = mean + np.linalg.solve(np.linalg.cholesky(dense).T, z)
    expected = mean, np.diag(np.linalg.inv(dense)), np.linalg.slogdet(dense)[1], draw, z
    for ours, theirs in zip(everything(parts), expected, strict=True):
        assert ours.dtype == dtype
        np.testing.assert_allclose(ours, theirs, atol=TOLERANCE[dtype], rtol=TOLERANCE[dtype])


def test_vmap_over_systems_and_keys(dtype):
    systems = [system(6, dtype, seed) for seed in range(3)]
    gaussians = jax.jit(jax.vmap(banded.factor))(*(np.stack([parts[j] for parts, _ in systems]) for j in range(3)))
    count = 20_000
    keys = jax.random.split(jax.random.key(0), (3, count))
    draws = jax.jit(jax.vmap(jax.vmap(banded.sample, (0, None))))(keys, gaussians)
    for sample, (parts, dense) in zip(np.asarray(draws), systems, strict=True):
        white = (sample - np.linalg.solve(dense, parts[2])) @ np.linalg.cholesky(dense)
        assert np.abs(white.mean(axis=0)).max() < 4 / np.sqrt(count)
        assert np.abs(np.cov(white.T) - np.eye(6)).max() < 4 * np.sqrt(2 / count)


def test_gradient_of_the_log_determinant_is_the_inverse(x64):
    parts, dense = system(9, "float64")
    gradient = jax.jit(jax.grad(lambda diagonal: banded.log_determinant(banded.factor(diagonal, *parts[1:]))))
    np.testing.assert_allclose(gradient(parts[0]), np.diag(np.linalg.inv(dense)))


@pytest.mark.parametrize("length", [12, 13])
def test_unrolled_scans_solve_the_dense_system_at_any_scale(length, dtype):
    parts, dense = system(length, dtype)

    @jax.jit
    def solve(scale):
        with scan_unroll(4):
            return banded.mean(banded.factor(*(scale * part for part in parts)))

    # In single precision, a product of four such pivots would be out of range.
    for scale in np.array([1e-15, 1, 1e15], dtype):
        np.testing.assert_allclose(solve(scale), np.linalg.solve(dense, parts[2]), atol=TOLERANCE[dtype])


@pytest.mark.parametrize("form", ["sequential", pytest.param("associative", marks=pytest.mark.exhaustive)])
def test_float32_resolves_a_slow_random_walk_in_any_units(form):
    generator, length, step_var = np.random.default_rng(0), 4096, 1e-5
    y = generator.normal(-9, 5**0.5, length)
    diagonal = np.r_[1, np.full(length - 2, 2), 1] / step_var + 1 / 5
    sd = (5 * step_var) ** 0.25 / 2**0.5
    with scans(form):
        solve = jax.jit(lambda *terms: banded.mean(banded.factor(*terms)))
        # Entries in different units make a matrix whose diagonal doesn't dominate.
        for units, allowed in ((np.ones(length), 0.02), (np.exp(4 * generator.normal(size=length)), 1.0)):
            terms = [
                term.astype("f4") for term in (diagonal * units**2, -units[1:] * units[:-1] / step_var, y / 5 * units)
            ]
            bands = np.stack([np.r_[0, terms[1]], terms[0]]).astype(float)
            expected = solveh_banded(bands, terms[2].astype(float))
            assert np.abs((solve(*terms) - expected) * units).max() < allowed * sd
