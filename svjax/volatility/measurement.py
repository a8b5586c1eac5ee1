"""The measurement equation, which gives y from the latent path h.

    y[t] = x[t]'b + premium m[t] + exp(g[t] / 2) e[t],    g[t] = h[t] + w[t]'c,    m[t] = exp(g[t] / 2) or exp(g[t])

The error e is either a symmetric error u or a skewed transform of u. A user's observation replaces exp(g / 2) e.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.runtime import meshes
from svjax.volatility import observation
from svjax.volatility.data import Data
from svjax.volatility.params import IN_MEAN_POWERS, Params, in_dtype
from svjax.volatility.skew import skewed, unskewed
from svjax.volatility.special import LOG_ROOT_2PI, library_of, log_gamma_ratio, quick_log

# The grids on which `best_constant` searches.
_SEARCH_REACH = 9.0  # On each side of zero, in the arcsinh of h.
_SEARCH_POINTS = 33
_SEARCH_ROUNDS = 4


class Measurements(NamedTuple):
    """The data with the regressors' effects worked out, at one value of the parameters.

    Attributes:
        residual: y - x'b [T], with a finite placeholder on the missing dates.
        observed: Which dates [T] are observed.
        offset: w'c [T], or None if the log variance has no regressors.
    """

    residual: Array
    observed: Array
    offset: Array | None = None

    def log_variance(self, h: Array) -> Array:
        """Return the log variance g of a latent state h, by adding the regressors' share."""
        return h if self.offset is None else h + self.offset

    def state(self, g: Array) -> Array:
        """Return the latent state h of a log variance g, by removing the regressors' share."""
        return g if self.offset is None else g - self.offset


def measure(params: Params, data: Data) -> Measurements:
    """Return the residuals of the data at these parameters, and the regressors' share of the log variance.

    A missing residual is zero. Under a user's density, which may rule out zero, it is a copy of an observed one.
    """
    observed = ~jnp.isnan(data.y)
    residual = jnp.where(observed, data.y, 0)
    if data.x is not None:
        residual = jnp.where(observed, residual - data.x @ params.coefficients, 0)
    if params.observation is not None:
        residual = jnp.where(observed, residual, residual[jnp.argmax(observed)])
    return Measurements(residual, observed, None if data.w is None else data.w @ params.volatility_coefficients)


def unpack(params: Params, y: ArrayLike | Data) -> tuple[Params, Measurements]:
    """Return a kernel's parameters and measurements in the dtype of y. Inside svjax, y may have regressors."""
    data = y if isinstance(y, Data) else Data(y)
    values = jnp.asarray(data.y)
    values = values.astype(jnp.result_type(values, float))
    params = in_dtype(params, values.dtype)
    return params, measure(params, data._replace(y=values))


def is_symmetric(params: Params) -> bool:
    """Say whether the residual is just exp(g / 2) times a normal or Student-t error."""
    return params.skew is None and params.premium is None and params.observation is None


def risk_premium(params: Params, g: Any) -> Any:
    """Return the risk premium in the mean, which is premium times m, at the log variances g, in NumPy or JAX."""
    if params.premium is None:
        return 0.0
    return params.premium * library_of(g).exp(IN_MEAN_POWERS[params.in_mean] * g)


def standardise(residual: Any, g: Any) -> Any:
    """Return residual / exp(g / 2), in NumPy or JAX."""
    return residual * library_of(g).exp(-0.5 * g)


def symmetric_error(params: Params, residual: Any, g: Any) -> tuple[Any, Any]:
    """Return the symmetric error u behind a residual, and du / de or None without skew, in NumPy or JAX."""
    error = standardise(residual if params.premium is None else residual - risk_premium(params, g), g)
    return (error, None) if params.skew is None else unskewed(params.skew, params.nu, error)


def surprise(params: Params, u: Any, g: Any) -> Any:
    """Return the term exp(g / 2) e of y for a symmetric error u, in NumPy or JAX."""
    return library_of(g).exp(g / 2) * (u if params.skew is None else skewed(params.skew, params.nu, u))


def log_observation(params: Params, residual: Array, g: Array) -> Array:
    """Return log p(residual | g), for arrays that broadcast. A user's density gets any arrays in theta whole."""
    if params.observation is not None:
        return observation.log_densities(params.observation, residual - risk_premium(params, g), g, params.theta)
    u, slope = symmetric_error(params, residual, g)
    nu = params.nu
    if nu is None:
        found = -0.5 * (g + u**2) - LOG_ROOT_2PI
    else:
        constant = log_gamma_ratio(nu / 2) - 0.5 * quick_log(1 - 2 / nu) - LOG_ROOT_2PI
        found = constant - 0.5 * (g + (nu + 1) * quick_log(1 + jnp.minimum(u**2 / (nu - 2), 1e37)))
    return found if slope is None else found + quick_log(slope)


def log_observation_by_draw(params: Params, residual: Array, g: Array) -> Array:
    """Return log p(residual | g) where each parameter is an array of draws, which broadcasts with the other arrays."""
    if params.observation is None:
        return log_observation(params, residual, g)
    values, structure = jax.tree.flatten(Params(premium=params.premium, theta=params.theta))

    def of_one_draw(residual: Array, g: Array, *values: Array) -> Array:
        own = jax.tree.unflatten(structure, values)
        return log_observation(params._replace(premium=own.premium, theta=own.theta), residual, g)

    return jnp.vectorize(of_one_draw)(residual, g, *values)


def best_constant(params: Params, seen: Measurements) -> tuple[Array, Array]:
    """Return the constant h that fits best, and its log-likelihood.

    The density may be of any shape, so the search is by ever finer grids.
    """

    def loglik(place: Array) -> Array:
        g = seen.log_variance(jnp.full_like(seen.residual, jnp.sinh(place)))
        total = jnp.sum(log_observation(params, seen.residual, g), where=seen.observed)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def refine(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        centre, reach, _ = carry
        places = centre + reach * jnp.linspace(-1, 1, _SEARCH_POINTS, dtype=centre.dtype)
        # A CPU is faster, and needs less memory, with one place at a time.
        values = lax.platform_dependent(places, cpu=partial(lax.map, loglik), default=jax.vmap(loglik))
        # A local maximum is preferred, because a zero in y can make a mixture's density rise without limit as h falls.
        beside = jnp.pad(jnp.stack([values[:-2], values[2:]]), ((0, 0), (1, 1)), constant_values=-jnp.inf)
        peaks = jnp.isfinite(beside).all(axis=0) & (values > beside.max(axis=0))
        best = jnp.argmax(jnp.where(peaks | ~peaks.any(), values, -jnp.inf))
        return jnp.where(jnp.isfinite(values[best]), places[best], centre), places[1] - places[0], values[best]

    zero = jnp.zeros((), seen.residual.dtype)
    place, _, value = meshes.fori_loop(0, _SEARCH_ROUNDS, refine, (zero, zero + _SEARCH_REACH, zero))
    return jnp.sinh(place), value


def rough_level(params: Params, seen: Measurements) -> Array:
    """Return a constant h that suits the data. It isn't finite if they are all zero."""
    if params.observation is not None:
        return best_constant(params, seen)[0]
    residual = seen.residual if seen.offset is None else standardise(seen.residual, seen.offset)
    return jnp.log(jnp.sum(residual**2) / jnp.sum(seen.observed))
