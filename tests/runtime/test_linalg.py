"""No compiled program hands LAPACK a batch that is large enough to block XLA's threads."""

import math
import re

import jax
import numpy as np
import pytest

import svjax
from svjax.runtime import linalg
from tests.shared import ROOT

# From so many operations, jax 0.10 spreads a batch over its threads.
SPREAD = 200_000


def largest_batch(function, *arguments):
    """The operations of the largest LAPACK call that takes several matrices, in the function as lowered."""
    calls = re.findall(r"@lapack_.*: \(tensor<([\dx]+)xf", jax.jit(function).lower(*arguments).as_text())
    shapes = [list(map(int, call.split("x"))) for call in calls]
    assert shapes
    return max((math.prod(shape) * shape[-1] for shape in shapes if math.prod(shape[:-2]) > 1), default=0)


@pytest.mark.parametrize(("batch", "size"), [((), 3), ((4,), 3), ((2, 250), 3), ((3,), 24)])
def test_each_routine_equals_numpys(x64, batch, size):
    columns = np.random.default_rng(0).normal(size=(*batch, size, size + 2))
    matrix = columns @ columns.mT
    lower = np.linalg.cholesky(matrix)

    def routines(matrix, columns):
        root = linalg.cholesky(matrix)
        solved = [linalg.solve_lower(root, columns, transposed=transposed) for transposed in (False, True)]
        return root, *solved, linalg.solve(matrix, columns), linalg.inverse(matrix), linalg.eigh(matrix)[0]

    solved = [np.linalg.solve(own, columns) for own in (lower, lower.mT, matrix)]
    expected = lower, *solved, np.linalg.inv(matrix), np.linalg.eigvalsh(matrix)
    for found, wanted in zip(jax.jit(routines)(matrix, columns), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


def test_the_axes_of_a_vmap_count_among_the_batch(x64):
    lower, columns = np.tri(24), np.random.default_rng(0).normal(size=(4, 6, 24, 24))
    mapped = jax.vmap(jax.vmap(linalg.solve_lower, (None, 0)), (None, 0))
    np.testing.assert_allclose(mapped(lower, columns), np.linalg.solve(lower, columns), atol=1e-12)
    assert largest_batch(mapped, lower, columns) < SPREAD < largest_batch(jax.vmap(jax.numpy.linalg.inv), columns)


@pytest.mark.parametrize("impact", ["free", pytest.param("triangular", marks=pytest.mark.exhaustive)])
def test_a_large_vars_sweep_has_no_such_batch(x64, impact):
    sampler = svjax.samplers.var(svjax.VAR(2, impact=impact), y=np.random.default_rng(0).normal(size=(60, 24)))
    assert largest_batch(sampler.step, jax.random.key(0), jax.eval_shape(sampler.init)) < SPREAD


def test_only_the_numpyro_references_call_jaxs_own_routines():
    routine = re.compile(r"(jnp|lax|jax\.scipy)\.linalg\b(?!\.norm)")
    callers = {path.stem for path in (ROOT / "svjax").rglob("*.py") if routine.search(path.read_text("utf-8"))}
    assert {name for name in callers if "reference" not in name} == {"linalg"}
