"""The NumPyro sites, and the autoregression, from which each reference states its model."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AffineTransform, ExpTransform

from svjax.volatility.distributions import without_checks
from svjax.volatility.prior_numbers import Number
from svjax.volatility.priors import Prior, as_numpyro
from svjax.volatility.space import Interval, ParameterSpace

#: The name of the plate over the dates of the site `y`.
DATES = "y_dates"
_REJECTION_TRIES = 1000


class Stated(dist.Distribution):
    """A law of real arrays that is stated by two functions, so that its site can be both scored and drawn.

    Args:
        log_density: Gives the log densities [*batch_shape] of one value [*batch_shape, *event_shape].
        draw: Gives one such value from a random key.
    """

    pytree_aux_fields = ("_log_density", "_draw")

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        draw: Callable[[Array], Array],
        batch_shape: tuple[int, ...] = (),
        event_shape: tuple[int, ...] = (),
    ) -> None:
        self._log_density = log_density
        self._draw = draw
        super().__init__(batch_shape, event_shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        """All real arrays of the event's shape."""
        return constraints.independent(constraints.real, self.event_dim)

    def log_prob(self, value: Array) -> Array:
        """Return the log densities of values that may have further leading axes."""
        log_density = self._log_density
        for _ in range(jnp.ndim(value) - len(self.shape())):
            log_density = jax.vmap(log_density)
        return log_density(value)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Return independent draws, with these further leading axes."""
        draw = self._draw
        for _ in sample_shape:
            draw = jax.vmap(draw)
        return draw(jax.random.split(key, sample_shape) if sample_shape else key)


def plain(prior: Prior) -> dist.Distribution:
    """Return the prior as a NumPyro distribution, whose density is NumPyro's own and not svjax's."""
    return without_checks(as_numpyro(prior))


def standard_normal(name: str, *shape: int) -> Array:
    """Declare a site of independent standard normal variates with this shape, and return its value."""
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def log_scales(name: str, nu: Array, *shape: int) -> Array:
    """Declare the inverse gamma scales that make normal errors into t errors, and return their logs with this shape."""
    # The log of a scale, over roughly its standard deviation, says little about nu. That lets nu move.
    spread = jnp.sqrt(2 / nu)
    scales = dist.InverseGamma(nu / 2, (nu - 2) / 2, validate_args=False)
    steps = [ExpTransform().inv, AffineTransform(0.0, 1 / spread)]
    tails = dist.TransformedDistribution(scales, steps, validate_args=False)
    return spread * numpyro.sample(name, tails.expand(shape).to_event(len(shape)))


def sample_parameter(space: ParameterSpace, name: str, log_mass: Number | None = None) -> Array:
    """Declare a parameter's site, and return its value: the fixed one, or a draw from its prior cut to its domain.

    The prior's `log_mass` in that domain is a constant that can be left out, unless the prior has latent numbers.
    """
    if name in space.fixed:
        return numpyro.deterministic(name, jnp.asarray(space.fixed[name]))
    return numpyro.sample(name, _Cut(space.priors[name], _as_constraint(space.intervals[name]), log_mass))


def observe(law: dist.Distribution, y: Array) -> None:
    """Declare the site `y` [T, ...], whose law has the dates as its batch. Under `Predictive` it holds a new draw.

    The caller of a reference can't leave the data out to ask for draws, because they also give the dates and the lags.
    """
    # `Predictive` masks every density, which is NumPyro's way of telling a model that only draws are wanted.
    if numpyro.get_mask() is False and (key := numpyro.prng_key()) is not None:
        y = law.sample(key)
    with numpyro.plate(DATES, len(y)):
        numpyro.sample("y", law, obs=y)


def record_params(fields: Mapping[str, Any]) -> None:
    """Declare a deterministic site "params/NAME" for each field that isn't None. The latent sites are standardised."""
    for name, value in fields.items():
        if value is not None:
            numpyro.deterministic(f"params/{name}", value)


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
    """A prior on part of its support, where it has the mass exp(log_mass). With None it isn't normalised again."""

    pytree_data_fields = ("prior", "_support", "log_mass")

    def __init__(self, prior: dist.Distribution, support: constraints.Constraint, log_mass: Number | None) -> None:
        self.prior = prior
        self.log_mass = log_mass
        self._support = support
        super().__init__(validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self._support

    def log_prob(self, value: Array) -> Array:
        return self.prior.log_prob(value) - (0 if self.log_mass is None else self.log_mass)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Return the first of many draws from the prior that lies in the support, or NaN if none does."""
        if isinstance(self.log_mass, float) and self.log_mass == 0:
            return self.prior.sample(key, sample_shape)
        draws = self.prior.sample(key, (_REJECTION_TRIES, *sample_shape))
        inside = self.support(draws)
        first_inside = jnp.take_along_axis(draws, inside.argmax(0)[None], 0)[0]
        return jnp.where(inside.any(0), first_inside, jnp.nan)
