import jax
import jax.numpy as jnp
import numpy as np
import pytest

from svjax import kernels
from svjax.kernels import banded, kalman
from svjax.kernels._information import log_integral

LENGTH = 37


def everything(y, variance):
    chain = kalman.Chain(0.3, 2.0, 0.1 * variance, 0.999, 0.01 * variance)
    law = banded.factor(200 + variance, -100.0, variance)
    integral = log_integral(jnp.where(jnp.isnan(y), 0, variance), variance - 1, chain, (y[1] ** 0, 0.02 * y[1] ** 0))
    return kalman.filter(y, variance, chain), kalman.smoother(y, variance, chain), law, banded.mean(law), integral


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.exhaustive)], indirect=True)
def test_associative_forms_equal_the_sequential_ones(dtype):
    generator = np.random.default_rng(0)
    y, variance = generator.normal(size=LENGTH).astype(dtype), generator.uniform(0.1, 3, LENGTH).astype(dtype)
    y[[0, 5, 6, 36]] = np.nan
    program, found = jax.jit(everything), {}
    for form in ("sequential", "associative"):
        with kernels.scans(form):
            found[form] = jax.tree.leaves(program(y, variance))
            assert ("scan[" in str(jax.make_jaxpr(program)(y, variance))) == (form == "sequential")
    for ours, theirs in zip(*found.values(), strict=True):
        assert ours.dtype == theirs.dtype == dtype
        np.testing.assert_allclose(
            ours, theirs, rtol=(tolerance := 1e-10 if dtype == "float64" else 1e-3), atol=tolerance
        )


@pytest.mark.parametrize("form", ["sequential", pytest.param("associative", marks=pytest.mark.exhaustive)])
def test_hand_written_derivatives_match_the_dense_matrix(form, x64):
    def ours(rows):
        law = banded.factor(3 + rows[0], rows[1, 1:], rows[2])
        return banded.log_determinant(law) + jnp.sin(banded.mean(law)).sum() + banded.variance(law).sum()

    def dense(rows):
        precision = jnp.diag(3 + rows[0]) + jnp.diag(rows[1, 1:], 1) + jnp.diag(rows[1, 1:], -1)
        inverse = jnp.linalg.inv(precision)
        return jnp.linalg.slogdet(precision)[1] + jnp.sin(inverse @ rows[2]).sum() + jnp.trace(inverse)

    def derivatives(function):
        return jax.jit(lambda rows: jax.jvp(jax.grad(function), (rows,), (rows,)))(rows)

    rows = np.random.default_rng(0).uniform(-1, 1, (3, 6))
    with kernels.scans(form):
        np.testing.assert_allclose(derivatives(ours), derivatives(dense), atol=1e-9)
