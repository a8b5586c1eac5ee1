"""The NumPyro sites, and the autoregression, from which each reference states its model."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from svjax.volatility.distributions import without_checks
from svjax.volatility.priors import Prior, as_numpyro
from svjax.volatility.space import Interval, ParameterSpace

_REJECTION_TRIES = 1000


def plain(prior: Prior) -> dist.Distribution:
    """Return the prior as a NumPyro distribution, whose density is NumPyro's own and not svjax's."""
    return without_checks(as_numpyro(prior))


def standard_normal(name: str, *shape: int) -> Array:
    """Declare a site of independent standard normal variates with this shape, and return its value."""
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def unbounded(name: str, *shape: int) -> Array:
    """Declare a site of real numbers with this shape, and return its value. The caller adds its density as a factor."""
    return numpyro.sample(name, dist.ImproperUniform(constraints.real, (), shape))


def sample_parameter(space: ParameterSpace, name: str) -> Array:
    """Declare a parameter's site, and return its value: the fixed one, or a draw from its prior cut to its domain."""
    if name in space.fixed:
        return numpyro.deterministic(name, jnp.asarray(space.fixed[name]))
    return numpyro.sample(name, _Cut(space.priors[name], _as_constraint(space.intervals[name])))


def autoregression(first: Array, phi: ArrayLike, shocks: Array, scale: ArrayLike = 1.0) -> Array:
    """Return the path x [T, ...] with x[0] = first and x[t + 1] = phi x[t] + scale shocks[t]."""

    def advance(x: Array, shock: Array) -> tuple[Array, Array]:
        following = phi * x + scale * shock
        return following, following

    _, rest = lax.scan(advance, first, shocks)
    return jnp.concatenate([first[None], rest])


def _as_constraint(interval: Interval) -> constraints.Constraint:
    if interval.lower is None:
        return constraints.real if interval.upper is None else constraints.less_than(interval.upper)
    if interval.upper is None:
        return constraints.greater_than(interval.lower)
    return constraints.interval(interval.lower, interval.upper)


class _Cut(dist.Distribution):
    """A prior on part of its support, not normalised again."""

    pytree_data_fields = ("prior", "_support")

    def __init__(self, prior: dist.Distribution, support: constraints.Constraint) -> None:
        self.prior = prior
        self._support = support
        super().__init__(validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self._support

    def log_prob(self, value: Array) -> Array:
        return self.prior.log_prob(value)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Return the first of many draws from the prior that lies in the support, or NaN if none does."""
        draws = self.prior.sample(key, (_REJECTION_TRIES, *sample_shape))
        inside = self.support(draws)
        first_inside = jnp.take_along_axis(draws, inside.argmax(0)[None], 0)[0]
        return jnp.where(inside.any(0), first_inside, jnp.nan)
