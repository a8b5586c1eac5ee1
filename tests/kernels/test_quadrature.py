import jax
import jax.numpy as jnp
import numpy as np
import pytest

from svjax import Params
from svjax.kernels import quadrature
from tests.oracles import grid_smoother

BASIC = Params(mu=-1.0, phi=0.9, sigma=0.4)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.exhaustive)], indirect=True)
def test_quadrature_matches_a_dense_grid_under_jit_and_vmap(y, dtype):
    params, crash = BASIC._replace(rho=-0.6), np.where(np.arange(40) == 30, -15.0, y)

    def everything(y):
        grid = quadrature.posterior_grid(params, y, 96, length=40)
        masses = quadrature.smoother(params, y, grid)
        fixed = quadrature.filter(params, y, jnp.linspace(-9, 11, 128, dtype=y.dtype))
        return quadrature.loglik(params, y, grid), fixed.log_densities.sum(), jnp.sum(masses * grid, axis=1)

    found = jax.jit(jax.vmap(everything))(np.stack([y, crash]).astype(dtype))
    tolerance = 1e-6 if dtype == "float64" else 1e-3
    for j, series in enumerate((y, crash)):
        loglik, mean, _ = grid_smoother(series, *BASIC[:3], rho=-0.6)
        for ours, expected in zip(found, (loglik, loglik, mean), strict=True):
            assert ours.dtype == dtype
            np.testing.assert_allclose(ours[j], expected, atol=tolerance, rtol=0)
