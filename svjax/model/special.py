"""Special functions that the densities need."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaln, ndtri

_TERMS = 14
_NODES = np.cos(math.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_OFFSETS = np.linspace(-24, 8, 81)


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """log x for x between 1e-37 and 1e37, to within 1e-11.

    Some XLA versions don't vectorise a double's log. A float's log and one Newton step is faster.
    """
    rough = jnp.log(x.astype(jnp.float32)).astype(x.dtype)
    return rough + (x * jnp.exp(-rough) - 1) if x.dtype == jnp.float64 else rough


quick_log.defjvps(lambda tangent, _, x: tangent / x)


class ChiMgf(NamedTuple):
    """What `log_chi_mgf` needs for k degrees of freedom."""

    k: Array
    correction: Array
    at_zero: Any


def chi_mgf(k: Array) -> ChiMgf:
    """Fit the error of Laplace's method, a small smooth function of s = x / sqrt(x^2 + 4k)."""
    # In v = log(u / mode), the integrand is exp(k (v + 1 - e^v) - mode^2 (e^v - 1)^2 / 2).
    share = ((1 + _NODES) / 2).astype(k.dtype)[:, None]
    curvature = k / (1 - share)
    v = _OFFSETS.astype(k.dtype)[None] / jnp.sqrt(curvature)
    integrand = jnp.exp(k * (v - jnp.expm1(v)) - 0.5 * share * curvature * jnp.expm1(v) ** 2)
    error = jnp.log(jnp.sum(integrand, axis=1) * (float(_OFFSETS[1] - _OFFSETS[0]) / math.sqrt(2 * math.pi)))
    table = ChiMgf(k, _TO_POWERS.astype(k.dtype) @ error, 0.0)
    return table._replace(at_zero=log_chi_mgf(table, jnp.zeros_like(k)))


def log_chi_mgf(table: ChiMgf, x: Array) -> Array:
    """log E exp(x u) for a chi variable u."""
    k = table.k
    root = jnp.sqrt(x * x + 4 * k)
    mode, s = 0.5 * (x + root), x / root
    correction = jnp.zeros_like(s)
    for coefficient in table.correction:
        correction = correction * s + coefficient
    laplace = (k - 0.5) * quick_log(mode * k**-0.5) + 0.5 * (x * mode - quick_log(root))
    return laplace + correction - table.at_zero


def gamma_quantile(shape: Array, probability: Array) -> Array:
    """Quantiles of a gamma law with unit rate and a shape of at least 1.5, differentiable in the shape."""

    def newton(shape: Array, x: Array) -> Array:
        density = jnp.exp(shape * jnp.log(x) - x - gammaln(shape))
        return x * jnp.exp(jnp.clip((probability - gammainc(shape, x)) / density, -1, 1))

    fixed = jax.lax.stop_gradient(shape)
    cube_root = 1 - 1 / (9 * fixed) + ndtri(probability) / jnp.sqrt(9 * fixed)  # Wilson and Hilferty's start.
    x = jax.lax.fori_loop(0, 12, lambda _, x: newton(fixed, x), fixed * jnp.maximum(cube_root, 0.05) ** 3)
    return newton(shape, x)  # At the root, one more step carries the implicit derivative.
