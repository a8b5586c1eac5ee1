"""A model bound to its data, in the one form that the particle filters and the quadrature run on.

The methods take one row of `dates` and many values of that date's state, which lie along the last axis: h is [N], or
[d, N] for a vector.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import InputError
from svjax.kernels._arrays import as_float, like
from svjax.kernels._user_model import UserModel
from svjax.volatility import densities
from svjax.volatility.data import Data
from svjax.volatility.measurement import Measurements, log_observation, symmetric_error, unpack
from svjax.volatility.params import Params
from svjax.volatility.special import gamma_quantile
from svjax.volatility.state_space import StateSpace
from svjax.volatility.tails import root_of

#: A log density that stands for zero. Unlike minus infinity, it can be subtracted from itself.
IMPOSSIBLE = -1e30

#: A function of a date, its particles and a uniform variate for each, which returns the mean and the scale of each
#: particle's next state, with the particles along their last axes.
Mover = Callable[[Any, Array, Array], tuple[Array, Array]]


class Transition(NamedTuple):
    """The law of the next state from each of some values [G]: a normal one, times any factor that `link` describes.

    The scale is a single number if it is the same from every value, which makes the quadrature cheaper.
    """

    mean: Array
    scale: Array
    link: densities.Link | None = None


class BuiltIn:
    """One of svjax's built-in models, given by its `Params` and bound to a series."""

    def __init__(self, params: Params, y: ArrayLike | Data) -> None:
        self.params, self.dates = unpack(params, y)
        if self.dates.residual.ndim != 1:
            raise InputError(f"y must be one series [T], and not of shape {self.dates.residual.shape}. Use jax.vmap.")
        self.observed = self.dates.observed
        self._law = densities.dynamics(self.params)
        self.initial_mean = self._law.initial_mean
        self.initial_scale = self._law.initial_sd
        self._table = densities.link_table(self.params)

    def reported(self, date: Measurements, h: Array) -> Array:
        """Return the values that a summary describes: the log variances, with their regressors' share."""
        return date.log_variance(h)

    def log_density(self, date: Measurements, h: Array) -> Array:
        """Return the log density [N] of the date's y given each state, which is zero if y is missing."""
        return jnp.where(date.observed, log_observation(self.params, date.residual, date.log_variance(h)), 0)

    def transition(self, date: Measurements, h: Array) -> Transition:
        """Return the law of the next state from each state [G]."""
        mean = self._law.intercept + self._law.phi * h
        link = densities.link(self.params, date.residual, date.log_variance(h))
        return Transition(mean, self._law.sigma, link)

    def log_link(self, link: densities.Link, shock: Array) -> Array:
        """Return what leverage adds to the log density of these shocks."""
        return densities.log_link(self.params, self._table, link, shock)

    def mover(self, count: int) -> Mover:
        """Return the function that moves `count` particles to the next date."""
        params, nu = self.params, self.params.nu
        needs_roots = nu is not None and params.rho is not None
        if needs_roots:
            # Rejection sampling would jump with nu. A table of quantiles moves smoothly.
            chi = jnp.sqrt(2 * gamma_quantile((nu + 1) / 2, (jnp.arange(count, dtype=nu.dtype) + 0.5) / count))

        def move(date: Measurements, h: Array, uniform: Array) -> tuple[Array, Array]:
            # Without leverage, only the shape of z is used.
            z = h if params.rho is None else symmetric_error(params, date.residual, date.log_variance(h))[0]
            if needs_roots:
                z *= root_of(nu, chi[(uniform * count).astype(jnp.int32)], z)
            mean = densities.advance(params, h, z, date.observed, jnp.zeros_like(h))
            return mean, like(self._law.sigma * densities.shock_law(params.rho, z, date.observed)[1], mean)

        return move


class _Row(NamedTuple):
    """A date of a user's model: whether it counts, its y for the density and for the transition, and its inputs."""

    observed: Array
    y_for_density: Array
    y_for_transition: Array
    x: Any


class Stated:
    """A user's model, given by its `StateSpace` and bound to a series."""

    def __init__(self, space: StateSpace, y: ArrayLike) -> None:
        y = as_float(y)
        if y.ndim not in (1, 2) or not y.size:
            raise InputError(f"y must have the shape [T] or [T, k], and not {y.shape}.")
        self._model = UserModel(space, len(y), y.dtype)
        self.initial_mean = self._model.initial_mean
        self.initial_scale = self._model.initial_scale
        rows = jax.vmap(self._row)(y, self._model.x)
        self.observed = rows.observed
        # A skipped date borrows an observed y, because a NaN would reach the gradient even if its value is dropped.
        spare = jnp.where(self.observed.any(), y[jnp.argmax(self.observed)], 0)
        self.dates = rows._replace(y_for_density=jnp.where(self.observed, y.T, spare[..., None]).T)

    def _row(self, y: Array, x: Any) -> _Row:
        """Return a date's row, after trying whether the user's functions can take its missing values."""
        missing = jnp.isnan(y)
        h = lax.stop_gradient(self.initial_mean)
        usable = ~missing.all() & ~jnp.isnan(self._model.log_density(y, h, x))
        mean, scale = self._model.transition(y, h, x)
        needs_zeros = jnp.isnan(mean).any() | jnp.isnan(scale).any()
        return _Row(usable | ~missing.any(), y, jnp.where(missing & needs_zeros, 0, y), x)

    def reported(self, date: _Row, h: Array) -> Array:
        """Return the values that a summary describes, which are the states themselves."""
        return h

    def log_density(self, date: _Row, h: Array) -> Array:
        """Return the log density [N] of the date's y given each state, which is zero if y is missing."""
        found = jax.vmap(lambda h: self._model.log_density(date.y_for_density, h, date.x), -1)(h)
        return jnp.where(date.observed, found, 0)

    def transition(self, date: _Row, h: Array) -> Transition:
        """Return the law of the next state from each state [G]."""
        law = partial(self._model.transition, date.y_for_transition, x=date.x)
        try:
            mean, scale = jax.vmap(law, out_axes=(0, None))(h)
        except ValueError:  # The scale depends on the state.
            mean, scale = jax.vmap(law)(h)
        return Transition(mean, jnp.abs(scale))

    def mover(self, count: int) -> Mover:
        """Return the function that moves `count` particles to the next date."""

        def move(date: _Row, h: Array, _: Array) -> tuple[Array, Array]:
            return jax.vmap(partial(self._model.transition, date.y_for_transition, x=date.x), -1, -1)(h)

        return move


FilterModel = BuiltIn | Stated


def filter_model(params: Params | StateSpace, y: ArrayLike | Data, scalar_for: str | None = None) -> FilterModel:
    """Bind a built-in model or a user's model to its data.

    Args:
        params: The built-in model's parameters, or a user's model.
        y: The series, whose dtype everything takes.
        scalar_for: The name of the method, if it needs a state that is one number.
    """
    if isinstance(params, Params):
        return BuiltIn(params, y)
    if not isinstance(params, StateSpace):
        raise InputError(f"The model must be a svjax.Params or a svjax.StateSpace, not {type(params).__name__}.")
    model = Stated(params, y)  # type: ignore[arg-type]
    if scalar_for and model.initial_mean.ndim:
        raise InputError(
            f"{scalar_for} needs a state that is a single number, but the StateSpace's initial gives a vector "
            f"of length {model.initial_mean.size}. Use particle.sir, which takes any state."
        )
    return model
