"""Supports, masses and descriptions of NumPyro priors that aren't a `Law`. Importing this module imports NumPyro."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr
from numpyro.distributions import transforms

from svjax.errors import InputError
from svjax.volatility.prior_numbers import (
    Number,
    as_number,
    greater,
    in_short,
    is_finite,
    is_traced,
    lesser,
    log,
    may_be_less,
)
from svjax.volatility.traces import TracedPrior

# A placeholder for a traced number. It is valid as any location, scale, power or probability.
_STAND_IN = 0.5
_DRAWS_FOR_MASS = 10**6
_DRAWS_FOR_QUARTILES = 1000


def require_scalar_distribution(name: str, prior: object) -> None:
    """Refuse anything but a continuous distribution of one number."""
    if not isinstance(prior, dist.Distribution):
        raise InputError(f"The prior of {name} must be a NumPyro distribution or a number, not {prior!r}.")
    if prior.shape() != () or prior.is_discrete:
        raise InputError(f"The prior of {name} must be a continuous distribution of one number.")


def _stood_in(tree: Any) -> Any:
    """Replace each traced number of a pytree by a placeholder, to learn the facts that don't depend on its value."""
    return jax.tree.map(lambda leaf: _STAND_IN if is_traced(leaf) else leaf, tree) if is_traced(tree) else tree


def _steps(chain: Sequence[transforms.Transform]) -> Iterator[transforms.Transform]:
    """Yield the transforms in order, with any composed one taken apart."""
    for step in chain:
        yield from _steps(step.parts) if isinstance(step, transforms.ComposeTransform) else [step]


def _image(step: transforms.Transform, end: Number) -> Number:
    """Return where a monotone transform takes one end of an interval. An infinite end is never traced."""
    with jax.enable_x64(True), jax.ensure_compile_time_eval(), np.errstate(divide="ignore"):
        guess = float(_stood_in(step)(np.asarray(_stood_in(end))))
    if is_traced(step, end) and is_finite(end) and math.isfinite(guess):
        return step(end)
    return guess


def support(distribution: dist.Distribution) -> tuple[Number, Number]:
    """Return the lower and upper end of the distribution's support."""
    if not isinstance(distribution, dist.TransformedDistribution):
        own = distribution.support
        return as_number(getattr(own, "lower_bound", -math.inf)), as_number(getattr(own, "upper_bound", math.inf))
    # NumPyro reports the last transform's codomain, which forgets the base's bounds. A bijection is monotone.
    lower, upper = support(distribution.base_dist)
    for step in _steps(distribution.transforms):
        if type(step) is transforms.AbsTransform:  # A fold is the one step that isn't monotone.
            lower, upper = greater(0.0, greater(lower, -upper)), greater(-lower, upper)
        if type(step) is transforms.PowerTransform:
            lower, upper = greater(lower, 0.0), greater(upper, 0.0)
        ends = _image(step, lower), _image(step, upper)
        if any(not is_traced(end) and math.isnan(end) for end in ends):
            raise InputError(f"The bounds of the prior {describe(distribution)} can't be worked out. Use another form.")
        lower, upper = lesser(*ends), greater(*ends)
    return lower, upper


def is_improper(distribution: dist.Distribution) -> bool:
    """Say whether the distribution is NumPyro's `ImproperUniform`, or a transform of one."""
    if isinstance(distribution, dist.TransformedDistribution):
        return is_improper(distribution.base_dist)
    return isinstance(distribution, dist.ImproperUniform)


def _normal_log_mass(normal: dist.Normal, lower: float, upper: float) -> Number:
    """Return the log of a normal law's mass between two ends, accurately even if both lie far out in one tail."""
    if not math.isfinite(upper):
        return log_ndtr((normal.loc - lower) / normal.scale)
    if not math.isfinite(lower):
        return log_ndtr((upper - normal.loc) / normal.scale)
    distance = (lower + upper) / 2 - normal.loc
    # By symmetry the interval may lie below the mean, where the distribution function keeps its digits.
    centre = jnp.where(distance > 0, -distance, distance)
    near, far = (log_ndtr((centre + side * (upper - lower) / 2) / normal.scale) for side in (1, -1))
    return near + jnp.log(-jnp.expm1(far - near))


def _below(distribution: dist.Distribution, point: Number) -> Number:
    """Return the distribution's mass below a point, which may lie outside its support."""
    least, greatest = support(distribution)
    if not may_be_less(least, point):
        return 0.0
    if not may_be_less(point, greatest):
        return 1.0
    if not is_traced(least, greatest):
        return as_number(distribution.cdf(point))
    # At or beyond an end of the support, the distribution function may have no derivative.
    inner = (greater(least, lesser(greatest, point) - 1) + lesser(greatest, greater(least, point) + 1)) / 2
    is_inside = (least < point) & (point < greatest)
    return jnp.where(is_inside, distribution.cdf(jnp.where(is_inside, point, inner)), point >= greatest)


def log_mass(name: str, distribution: dist.Distribution, lower: float, upper: float) -> Number:
    """Return the log of a proper distribution's mass between two ends."""
    *earlier, last = getattr(distribution, "transforms", [None])
    is_plain_power = type(last) is transforms.PowerTransform and not is_traced(last.exponent)
    if is_plain_power and last.exponent > 0:  # The power drops any mass below zero.
        inner = dist.TransformedDistribution(distribution.base_dist, earlier) if earlier else distribution.base_dist
        return log_mass(name, inner, *(max(end, 0.0) ** (1 / float(last.exponent)) for end in (lower, upper)))
    if type(distribution) is dist.Normal and (math.isfinite(lower) or math.isfinite(upper)):
        return as_number(_normal_log_mass(distribution, lower, upper))
    try:
        mass = _below(distribution, upper) - _below(distribution, lower)
    except NotImplementedError:
        if is_traced(distribution):
            raise InputError(
                f"The prior {describe(distribution)} must be cut to the domain of {name}, but it has no distribution "
                "function by which its mass there could follow its traced numbers. Use one that lies in that domain."
            ) from None
        draws = distribution.sample(jax.random.key(0), (_DRAWS_FOR_MASS,))
        mass = np.mean((lower < draws) & (draws < upper))
    # A mass that rounds to zero would make the prior's density infinite. An infinite mass makes the density zero
    # instead.
    return log(jnp.where(mass > 0, mass, jnp.inf) if is_traced(mass) else mass)


def square_root(distribution: dist.Distribution) -> dist.Distribution:
    """Return the law of the square root of a variable with this distribution."""
    return dist.TransformedDistribution(distribution, transforms.PowerTransform(0.5))


def location_and_scale(distribution: dist.Distribution) -> tuple[Number, Number] | None:
    """Return the location and scale of a distribution, truncated or not, or None if it has none."""
    if isinstance(distribution, dist.TransformedDistribution):
        return None
    base = getattr(distribution, "base_dist", distribution)
    if not (hasattr(base, "loc") and hasattr(base, "scale")):
        return None
    return as_number(base.loc), as_number(base.scale)


def without_checks(distribution: dist.Distribution) -> dist.Distribution:
    """Return a copy of the distribution that doesn't validate its argument.

    `ParameterSpace.log_prior` already does that, and traced checks cost time.
    """
    copy = jax.tree.map(lambda leaf: leaf, distribution)
    copy._validate_args = False  # noqa: SLF001 NumPyro has no public way.
    for name, part in vars(copy).items():
        if isinstance(part, dist.Distribution):
            setattr(copy, name, without_checks(part))
    return copy


def has_own_code(part: object) -> bool:
    """Say whether a distribution, or any distribution or transform inside it, is of a class that isn't NumPyro's."""
    if isinstance(part, list | tuple):
        return any(map(has_own_code, part))
    if not isinstance(part, dist.Distribution | transforms.Transform):
        return False
    # A transform and its inverse refer to each other.
    inner = [value for name, value in vars(part).items() if name != "_inv" or type(part).__name__.startswith("_")]
    return not type(part).__module__.startswith("numpyro.") or has_own_code(inner)


def as_density(distribution: dist.Distribution) -> dist.Distribution | TracedPrior:
    """Return a pytree with the distribution's `log_prob`. Its structure changes with any code of the user's."""
    unchecked = without_checks(distribution)
    return TracedPrior.of(unchecked) if has_own_code(distribution) else unchecked


def describe(distribution: dist.Distribution) -> str:
    """Describe the distribution in one line."""
    if type(distribution) is dist.TransformedDistribution:
        text = describe(distribution.base_dist)
        for step in distribution.transforms:
            if isinstance(step, transforms.AffineTransform):
                text = f"{in_short(step.loc)} + {in_short(step.scale)} * {text}"
            elif isinstance(step, transforms.PowerTransform):
                text = f"({text}) ** {in_short(step.exponent)}"
            else:
                text = f"{type(step).__name__}({text})"
        return text
    arguments = [getattr(distribution, name, None) for name in distribution.arg_constraints]
    parts = [in_short(value) for value in arguments if value is not None and np.ndim(value) == 0]
    if "Truncated" in type(distribution).__name__ and hasattr(distribution, "base_dist"):
        parts.insert(0, describe(distribution.base_dist))
    return f"{type(distribution).__name__}({', '.join(parts)})"


def quartiles(distribution: dist.Distribution) -> tuple[Number, Number, Number]:
    """Return approximate quartiles from the density on a grid, which unlike draws also serves an improper law."""
    if is_traced(distribution):  # The grid needs known numbers.
        draws = jax.lax.stop_gradient(distribution).sample(jax.random.key(0), (_DRAWS_FOR_QUARTILES,))
        return tuple(jnp.quantile(draws, jnp.array([0.25, 0.5, 0.75], draws.dtype)))
    lower, upper = support(distribution)
    ends = [end for end in (lower, upper) if math.isfinite(end)]
    offsets = np.exp(np.linspace(-25, 25, 1001))
    # The points crowd in on the ends and on the centre, on every scale.
    centre, _ = location_and_scale(distribution) or (0.0, None)
    points = np.add.outer([*ends, centre], np.append(-offsets, offsets)).ravel()
    if len(ends) == 2:
        points = np.append(points, np.linspace(lower, upper, 1001))
    points = np.unique(points)
    points = points[(lower < points) & (points < upper)]
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        log_densities = np.nan_to_num(np.asarray(jax.jit(without_checks(distribution).log_prob)(points)), nan=-np.inf)
    if isinstance(distribution, dist.ImproperUniform):
        log_densities = -np.abs(points - np.mean(ends or 0))
    masses = np.cumsum(np.exp(log_densities - log_densities.max()) * np.gradient(points))
    return tuple(np.interp(np.array([0.25, 0.5, 0.75]) * masses[-1], masses, points).tolist())
