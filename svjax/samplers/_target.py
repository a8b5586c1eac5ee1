"""The exact posterior, in coordinates where it is nearly standard normal.

Quadratic stand-ins for the observations, fitted once at the posterior's mode, give the path a Gaussian
law with a tridiagonal precision for any parameters. The coordinate z is the path whitened by that law.
The stand-ins only choose the coordinates: the density is that of the model itself.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.estimators.mode import Mode, find_mode
from svjax.kernels import banded
from svjax.kernels._arrays import lagged, sum_logs
from svjax.kernels._recurrence import linear_recurrence
from svjax.kernels._sites import PathMoments, errors_beside, expand, path_law
from svjax.model import Model, Params, Priors
from svjax.model.coordinates import Level, from_coordinates
from svjax.model.data import Data
from svjax.model.densities import dynamics, log_path, log_returns, residuals, shocks
from svjax.model.space import ParameterSpace, cast
from svjax.model.tails import tangent_log_returns
from svjax.runtime.backend import precision
from svjax.runtime.programs import Program
from svjax.samplers._inputs import bind
from svjax.samplers._proposal import Proposal


class Whitening(NamedTuple):
    """What the parameters alone decide: the law that whitens the path, and their log prior and Jacobian."""

    params: Params
    law: banded.Gaussian
    score: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior in whitened coordinates. A position holds the free parameters, and then the path."""

    space: ParameterSpace
    data: Data
    moments: PathMoments
    level: Level
    mode: Proposal
    errors: tuple[Array, Array] | None = None  # See `with_errors`.

    def whitening(self, coordinates: Array) -> Whitening:
        """The path's approximate law at the parameters with these coordinates."""
        space = self.space
        values, log_jacobian = from_coordinates(space, space.free, coordinates, self.level)
        params = space.params(values)
        law = path_law(params, expand(params, self.moments, *residuals(params, self.data), self.errors))
        return Whitening(params, law, log_jacobian + space.log_prior(values))

    def path(self, whitening: Whitening, z: Array) -> Array:
        """The path h whose whitened value is z."""
        return self.moments.mean[0] + banded.colour(whitening.law, z)

    def log_joint(self, whitening: Whitening, h: Array) -> Array:
        """Each date's share of log p(y, z | params)."""
        params, scale = whitening.params, whitening.law.scale
        # Only the sum counts, and a double can afford to share it evenly, which takes an eighth of the logs.
        log_scale = sum_logs(scale) / h.size if h.dtype == jnp.float64 else jnp.log(scale)
        return log_path(params, h) + log_returns(params, *residuals(params, self.data), h) + log_scale

    def path_gradient(self, whitening: Whitening, h: Array) -> Array:
        """The gradient in z at h, closely enough to steer a proposal.

        Plain `grad` would shift whole expressions, which XLA can't vectorise.
        """
        params, law = whitening.params, dynamics(whitening.params)
        returns = log_returns if params.nu is None or params.rho is None else tangent_log_returns

        def total(h: Array, shock: Array) -> Array:
            start = jnp.where(jnp.arange(h.size) == 0, (h - law.initial_mean) * (1 / law.initial_sd), 0)
            return jnp.sum(returns(params, *residuals(params, self.data), h, shock) - 0.5 * (shock**2 + start**2))

        by_h, by_shock = jax.grad(total, (0, 1))(h, shocks(params, h))
        by_next = by_shock * (1 / law.sigma)
        by_this = by_h - law.phi * by_next
        carried = linear_recurrence(whitening.law.slope, by_next + whitening.law.slope * by_this)
        return whitening.law.scale * (by_this + lagged(carried))

    def split(self, position: Array) -> tuple[Whitening, Array]:
        size = self.mode.mean.size
        whitening = self.whitening(self.mode.position(position[:size]))
        return whitening, self.path(whitening, position[size:])

    def __call__(self, position: Array) -> Array:
        whitening, h = self.split(position)
        return whitening.score + jnp.sum(self.log_joint(whitening, h))

    def unpack(self, position: Array) -> tuple[Params, Array]:
        whitening, h = self.split(position)
        return whitening.params, h

    def initial_position(self, key: Array | None = None) -> Array:
        key = jax.random.key(0) if key is None else key
        return jax.random.normal(key, (self.mode.mean.size + self.data.y.size,), self.data.y.dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogDensity:
    """The log posterior density of a flat position, made by `log_density`. It is a pytree."""

    _target: Target

    def __call__(self, position: Array) -> Array:
        """The log of prior times likelihood, with the Jacobian of the coordinates, up to a constant."""
        return self._target(position)

    def unpack(self, position: Array) -> tuple[Params, Array]:
        """The parameters and the log variances h [T] at a position."""
        return self._target.unpack(position)

    def initial_position(self, key: Array | None = None) -> Array:
        """A draw from the normal approximation to the posterior. Without a key it is always the same one."""
        return self._target.initial_position(key)


_errors_beside = Program(errors_beside, effort="none")


def with_errors(target: Target) -> Target:
    """Without a mean, part of every whitening is the same for all parameters. This computes that part once."""
    if target.data.x is not None:
        return target
    with precision():
        errors = _errors_beside(*cast((target.moments, np.nan_to_num(target.data.y)), float))
    return replace(target, errors=cast(errors, target.data.y.dtype))


def build_target(space: ParameterSpace, data: Data, dtype: DTypeLike, near: Target | None = None) -> Target:
    """Fit the coordinates, in double precision whatever the dtype of the result. `near` may give a start."""
    with precision():
        space, data = cast((space, data), float)
        start = None if near is None else cast(Mode(near.mode.mean, near.mode.root, near.moments, near.level), float)
        mode = find_mode(space, data, start)
    return with_errors(cast(Target(space, data, mode.moments, mode.level, Proposal(mode.position, mode.scale)), dtype))


def target_for(model: Model | None, priors: Priors | None, y: ArrayLike, x: Any) -> Target:
    """The target of a sampler's factory, in the dtype that JAX gives to y."""
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if getattr(y, "dtype", None) == np.float32 else float)
    return jax.device_put(build_target(*bind(model, priors, np.asarray(y, float), x), dtype))


def log_density(model: Model | None = None, priors: Priors | None = None, *, y: ArrayLike, x: Any = None) -> LogDensity:
    """The log posterior density for any gradient-based sampler, such as those of blackjax.

    It is close to a standard normal density, so an identity mass matrix is a good start. Call this outside
    `jit`: it searches for the posterior's mode. The result has the dtype that JAX gives to y.

    >>> y = jax.random.normal(jax.random.key(0), (100,))
    >>> density = log_density(y=y)
    >>> position = density.initial_position(jax.random.key(1))
    >>> position.shape, density.unpack(position)[1].shape
    ((103,), (100,))
    """
    return LogDensity(target_for(model, priors, y, x))
