"""Special functions that the densities need."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc, gammaln, ndtri
from jax.typing import ArrayLike

from svjax.runtime import meshes

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

# `chi_mgf` integrates at the Chebyshev nodes, and interpolates the results with a polynomial.
_NODE_COUNT = 14
_NODES = np.cos(math.pi * (np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))  # From values at the nodes to the polynomial's coefficients.
_OFFSETS = np.linspace(-24, 8, 81)  # The points of each integral, in standard deviations from the mode.

_GAMMA_SERIES = (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8)  # Stirling's series for a ratio of gammas.
_GAMMA_SHIFT = 8  # How far the gamma function's recurrence moves the argument up, to where that series is accurate.
_QUANTILE_NEWTON_STEPS = 12

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE_BITS = np.float64(1).view(np.uint64)
_TWO_TO_52_BITS = np.float64(2**52).view(np.uint64)


def library_of(*arrays: object) -> Any:
    """Return jax.numpy if any of the arrays is JAX's, and else NumPy, which compiles nothing."""
    return jnp if any(isinstance(array, Array) for array in arrays) else np


def polynomial(coefficients: Iterable[ArrayLike], x: Any) -> Any:
    """Evaluate a polynomial at x, from its coefficients with the highest power first.

    Horner's rule is unrolled, so that it fuses with what is around it.
    """
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients)


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """Return log x for a finite positive x, to within 1e-13. Some XLA versions don't vectorise a double's own log."""
    x = jnp.asarray(x)
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = 2^exponent m, with m between the roots of 1/2 and 2. Then log m = 2 atanh(s) is a short series.
    bits = lax.bitcast_convert_type(x, np.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    # The exponent's field, put in the last places of 2^52, needs no conversion from an integer.
    exponent = lax.bitcast_convert_type(bits >> np.uint64(52) | _TWO_TO_52_BITS, np.float64) - (2.0**52 + 1023)
    m = lax.bitcast_convert_type((bits & np.uint64(2**52 - 1)) + _ROOT_HALF_BITS, np.float64)
    s = (m - 1) / (m + 1)
    logs = exponent * math.log(2) + s * polynomial([2 / n for n in range(15, 0, -2)], s * s)
    return jnp.where((x > 0) & (x < math.inf), logs, math.nan)


quick_log.defjvps(lambda tangent, _, x: tangent / x)


def log_gamma_ratio(x: Array) -> Array:
    """Return log(Gamma(x + 1/2) / (Gamma(x) sqrt(x))) for x of at least 1.

    A difference of two log gammas would cancel, and compile slowly.
    """
    far = x + _GAMMA_SHIFT
    back = reduce(jnp.multiply, (1 - 0.5 / (x + (j + 0.5)) for j in range(_GAMMA_SHIFT)))
    return quick_log(back * jnp.sqrt(far / x)) + polynomial(_GAMMA_SERIES, 1 / far**2) / far


class ChiMgf(NamedTuple):
    """What `log_chi_mgf` needs for k degrees of freedom."""

    k: Array
    correction: Array
    at_zero: Any


def chi_mgf(k: Array) -> ChiMgf:
    """Return the table for `log_chi_mgf` with k degrees of freedom.

    It fits the error of Laplace's method, which is a small smooth function of s = x / sqrt(x^2 + 4k).
    """
    # In v = log(u / mode), the integrand is exp(k (v + 1 - e^v) - mode^2 (e^v - 1)^2 / 2).
    share = ((1 + _NODES) / 2).astype(k.dtype)[:, None]
    curvature = k / (1 - share)
    v = _OFFSETS.astype(k.dtype)[None] / jnp.sqrt(curvature)
    integrand = jnp.exp(k * (v - jnp.expm1(v)) - 0.5 * share * curvature * jnp.expm1(v) ** 2)
    error = jnp.log(jnp.sum(integrand, axis=1) * (float(_OFFSETS[1] - _OFFSETS[0]) / math.sqrt(2 * math.pi)))
    table = ChiMgf(k, _TO_POWERS.astype(k.dtype) @ error, 0.0)
    return table._replace(at_zero=log_chi_mgf(table, jnp.zeros_like(k)))


def log_chi_mgf(table: ChiMgf, x: Array) -> Array:
    """Return log E exp(x u), the log moment generating function of a chi variable u."""
    k = table.k
    root = jnp.sqrt(x * x + 4 * k)
    mode = 0.5 * (x + root)
    correction = polynomial(table.correction, x / root)
    laplace = (k - 0.5) * quick_log(mode * k**-0.5) + 0.5 * (x * mode - quick_log(root))
    return laplace + correction - table.at_zero


def gamma_quantile(shape: Array, probability: Array) -> Array:
    """Return quantiles of a gamma law with unit rate and a shape of at least 1.5, differentiably in the shape."""

    def newton(shape: Array, x: Array) -> Array:
        density = jnp.exp(shape * jnp.log(x) - x - gammaln(shape))
        return x * jnp.exp(jnp.clip((probability - gammainc(shape, x)) / density, -1, 1))

    fixed = lax.stop_gradient(shape)
    cube_root = 1 - 1 / (9 * fixed) + ndtri(probability) / jnp.sqrt(9 * fixed)  # Wilson and Hilferty's start.
    start = fixed * jnp.maximum(cube_root, 0.05) ** 3
    x = meshes.fori_loop(0, _QUANTILE_NEWTON_STEPS, lambda _, x: newton(fixed, x), start)
    return newton(shape, x)  # At the root, one more step carries the implicit derivative.
