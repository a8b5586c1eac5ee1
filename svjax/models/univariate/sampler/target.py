"""The exact posterior of one series, in coordinates where it is nearly standard normal.

Each date's log density gets a quadratic approximation in h (a "site"), which is fitted once at the posterior's mode.
For any parameters, the sites give the path a Gaussian law with a tridiagonal precision. The coordinate z is the path
whitened by that law. The sites only choose the coordinates: the density is that of the model itself.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._sites import PathMoments, errors_beside, expand, mean_derivatives, path_law
from svjax.models.univariate.estimators.mode import Mode, find_mode
from svjax.models.univariate.sampler.inputs import bind
from svjax.models.univariate.sampler.tangents import Tangents, fit_tangents
from svjax.runtime.backend import precision
from svjax.runtime.flow import flow_of
from svjax.runtime.lanes import Call
from svjax.runtime.programs import Program
from svjax.transport.moves import Whitening, whitened_gradient
from svjax.transport.proposal import Proposal
from svjax.transport.residuals import steering_log_returns
from svjax.volatility import Model, Params, Priors
from svjax.volatility.coordinates import Level, from_coordinates
from svjax.volatility.data import Data
from svjax.volatility.densities import log_path, log_returns
from svjax.volatility.measurement import measure
from svjax.volatility.observation_checks import check_observation
from svjax.volatility.prior_numbers import is_traced
from svjax.volatility.space import ParameterSpace, cast
from svjax.volatility.spec import beyond_the_mixture

_MOST_COEFFICIENTS_TOGETHER = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The `WhitenedPosterior` of one series. A position holds the standardised parameters, and then z.

    Attributes:
        moments: Where the path lies at the mode. The sites are fitted around it.
        level: What the coordinate of mu is centred on.
        mode: The normal approximation to the posterior of the parameters' coordinates.
        errors, tangents: What `with_shortcuts` has computed once for all parameters.
    """

    space: ParameterSpace
    data: Data
    moments: PathMoments
    level: Level
    mode: Proposal
    errors: tuple[Array, Array] | None = None
    tangents: Tangents | None = None

    def whitening(self, coordinates: Array) -> Whitening:
        """Return the parameters at these coordinates, with the path's approximate law and their log prior."""
        space = self.space
        values, log_jacobian = from_coordinates(space, space.free, coordinates, self.level)
        params = space.params(values)
        seen = measure(params, self.data)
        if self.tangents is None:
            derivatives = list(mean_derivatives(params, self.moments, seen, self.errors))
        else:
            derivatives = self.tangents.at(space, coordinates)
        law = path_law(params, expand(params, self.moments, seen, derivatives))
        return Whitening(params, law, log_jacobian + space.log_prior(values))

    def path(self, whitening: Whitening, z: Array) -> Array:
        """Return the path h whose whitened value is z."""
        return self.moments.mean[0] + banded.colour(whitening.law, z)

    def log_joint(self, whitening: Whitening, h: Array) -> Array:
        """Return each date's share of log p(y, z | params)."""
        params, scale = whitening.params, whitening.law.scale
        # Only the sum counts, and a double can afford to share it evenly, which takes an eighth of the logs.
        log_scale = sum_logs(scale) / h.size if h.dtype == jnp.float64 else jnp.log(scale)
        return log_path(params, h) + log_returns(params, measure(params, self.data), h) + log_scale

    def path_gradient(self, whitening: Whitening, h: Array) -> Array:
        """Return the gradient in z at h, closely enough to steer a proposal."""
        params = whitening.params
        log_likelihood = partial(steering_log_returns, params, measure(params, self.data))
        return whitened_gradient(params, whitening.law, log_likelihood, h)

    def split(self, position: Array) -> tuple[Whitening, Array]:
        """Return the whitening and the path at a position."""
        size = self.mode.mean.size
        whitening = self.whitening(self.mode.position(position[:size]))
        return whitening, self.path(whitening, position[size:])

    def __call__(self, position: Array) -> Array:
        """Return the log density of a position, up to a constant."""
        whitening, h = self.split(position)
        return whitening.score + jnp.sum(self.log_joint(whitening, h))

    def unpack(self, position: Array) -> tuple[Params, Array]:
        """Return the parameters and the path at a position."""
        whitening, h = self.split(position)
        return whitening.params, h

    def initial_position(self, key: Array | None = None) -> Array:
        """Draw a standard normal position."""
        key = jax.random.key(0) if key is None else key
        return jax.random.normal(key, (self.mode.mean.size + self.data.y.size,), self.data.y.dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogDensity:
    """The log posterior density of one series, as a function of a flat position vector.

    Make it with `svjax.samplers.log_density`. A position [D + T] holds the D free parameters and then the T log
    variances, both standardised. The density is a pytree, so it can be passed to jitted functions.
    """

    _target: Target

    def __call__(self, position: Array) -> Array:
        """Evaluate the log posterior density.

        Args:
            position: The position [D + T].

        Returns:
            The log of the prior times the likelihood and the coordinates' Jacobian, as a scalar, up to a constant.
        """
        return self._target(position)

    def unpack(self, position: Array) -> tuple[Params, Array]:
        """Convert a position to the model's parameters and log variances.

        Args:
            position: The position [D + T].

        Returns:
            The parameters as a `Params`, and the log variances h [T].
        """
        return self._target.unpack(position)

    def initial_position(self, key: Array | None = None) -> Array:
        """Draw a starting position from the posterior's normal approximation.

        Args:
            key: The JAX random key of the draw. Without it the position is always the same.

        Returns:
            A position [D + T].
        """
        return self._target.initial_position(key)


def coefficients_apart(space: ParameterSpace) -> int:
    """Count the regression coefficients that are too many for the joint proposal, and so are moved separately.

    They are the last parameters. The count is zero for a model that Gibbs serves well, which is then used instead.
    """
    count = len(space.free_coefficients)
    is_rich = space.layout.volatility_names or beyond_the_mixture(space.layout.model)
    return count if is_rich and count > _MOST_COEFFICIENTS_TOGETHER else 0


def steered(space: ParameterSpace) -> int:
    """Count the last parameters that get a Hamiltonian move: the `coefficients_apart`, and an `Observation`'s own.

    An observation's parameters often form a funnel, as a jump's rate and size do, in which other moves get stuck.
    """
    own = len(space.own_quartiles)
    return own + len(space.free_coefficients) if own > 1 else coefficients_apart(space)


_errors_beside = Program(errors_beside, effort="none")


def with_shortcuts(target: Target) -> Target:
    """Return the target with as much of every whitening as possible computed once.

    Without a mean the errors never change. A density whose derivatives are slow gets `Tangents` in their place.
    """
    xp = flow_of(target.data.y).xp
    if beyond_the_mixture(target.space.layout.model):
        sd = xp.linalg.norm(target.mode.root, axis=1)
        with precision():
            tangents = fit_tangents(
                *cast((target.space, target.data, target.moments, target.level, target.mode.mean, sd), float)
            )
        return replace(target, tangents=cast(tangents, target.data.y.dtype))
    if target.data.x is not None:
        return target
    with precision():
        errors = _errors_beside(*cast((target.moments, xp.nan_to_num(target.data.y)), float))
    return replace(target, errors=cast(errors, target.data.y.dtype))


def _at_mode(space: ParameterSpace, data: Data, mode: Mode) -> Target:
    """Return the target whose coordinates are fitted to this mode."""
    # Under a lower triangular root, the last coordinates move only the last parameters.
    root = flow_of(mode.scale).triangle(mode.scale.T).T if steered(space) else mode.scale
    return Target(space, data, mode.moments, mode.level, Proposal(mode.position, root))


def build_target(space: ParameterSpace, data: Data, dtype: DTypeLike, near: Target | None = None) -> Target:
    """Fit the coordinates, in double precision whatever the dtype of the result. `near` may give a start."""
    with precision():
        space, data = cast((space, data), float)
        start = None if near is None else cast(Mode(near.mode.mean, near.mode.root, near.moments, near.level), float)
        mode = find_mode(space, data, start)
    return with_shortcuts(cast(_at_mode(space, data, mode), dtype))


def _build_in_lane(dtype: str, space: ParameterSpace, data: Data) -> Target:
    return build_target(space, data, dtype)


def target_call(space: ParameterSpace, data: Data, dtype: DTypeLike) -> Call:
    """Return `build_target` as a call that a batch can make for many series at once."""
    return Call(_build_in_lane, (np.dtype(dtype).name,), cast((space, data), float))


@jax.jit
def _traced_target(space: ParameterSpace, data: Data) -> Target:
    """Fit the coordinates inside a user's own trace, in the data's dtype. No gradient passes through the search."""
    return _at_mode(space, data, find_mode(*lax.stop_gradient((space, data))))


def target_for(model: Model | None, priors: Priors | None, y: ArrayLike, x: Any, w: Any) -> Target:
    """Build the target from the arguments of a sampler's factory, in the dtype that JAX gives to y."""
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if getattr(y, "dtype", None) == np.float32 else float)
    space, data = bind(model, priors, y if is_traced(y) else np.asarray(y, float), x, w)
    if is_traced(space, data):
        return _traced_target(*cast((space, data), dtype))
    check_observation(space.layout.model, data, lambda date: f"position {date}")
    return jax.device_put(build_target(space, data, dtype))


def log_density(
    model: Model | None = None, priors: Priors | None = None, *, y: ArrayLike, x: Any = None, volatility_x: Any = None
) -> LogDensity:
    """Make the log posterior density for any gradient-based sampler, such as those of blackjax.

    It is close to a standard normal density, so an identity mass matrix is a good start. This searches for the
    posterior's mode, so call it outside `jit` unless y or the priors are traced. The result has the dtype that JAX
    gives to y. Its coordinates and its constant depend on the priors, so for hyperparameters use `parameters`.

    Args:
        model: The `Model`, by default `Model()`.
        priors: The `Priors`, by default `Priors()`.
        y: The series [T], NaN where missing.
        x: Any regressors [T, K] of the mean.
        volatility_x: Any regressors [T, J] of the log variance.

    Returns:
        A `LogDensity`. Call it on a position, start from its `initial_position`, and `unpack` the draws.

    Examples:
        >>> y = jax.random.normal(jax.random.key(0), (100,))
        >>> density = log_density(y=y)
        >>> position = density.initial_position(jax.random.key(1))
        >>> position.shape, density.unpack(position)[1].shape
        ((103,), (100,))
    """
    return LogDensity(target_for(model, priors, y, x, volatility_x))
