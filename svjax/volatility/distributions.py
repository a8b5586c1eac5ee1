"""What svjax needs to know of a NumPyro distribution that is no `Law`. Importing this imports NumPyro."""

import math

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms

from svjax.errors import InputError
from svjax.volatility.traces import TracedPrior


def require_scalar_distribution(name: str, prior: object) -> None:
    """Refuse anything but a continuous distribution of one number."""
    if not isinstance(prior, dist.Distribution):
        raise InputError(f"The prior of {name} must be a NumPyro distribution or a number, not {prior!r}.")
    if prior.shape() != () or prior.is_discrete:
        raise InputError(f"The prior of {name} must be a continuous distribution of one number.")


def support(distribution: dist.Distribution) -> tuple[float, float]:
    """Return the lower and upper end of the distribution's support."""
    if not isinstance(distribution, dist.TransformedDistribution):
        own = distribution.support
        return float(getattr(own, "lower_bound", -math.inf)), float(getattr(own, "upper_bound", math.inf))
    # NumPyro reports the last transform's codomain, which forgets the base's bounds. A bijection is monotone.
    ends = np.array(support(distribution.base_dist))
    with jax.enable_x64(True), np.errstate(divide="ignore"):
        for transform in distribution.transforms:
            if type(transform) is transforms.AbsTransform and ends.min() < 0 < ends.max():
                ends = np.array([0, np.abs(ends).max()])  # A fold is the one step that isn't monotone.
            if type(transform) is transforms.PowerTransform:
                ends = np.maximum(ends, 0)
            ends = np.asarray(transform(ends))
    if np.isnan(ends).any():
        raise InputError(f"The bounds of the prior {describe(distribution)} can't be worked out. Use another form.")
    return float(ends.min()), float(ends.max())


def log_mass(name: str, distribution: dist.Distribution, lower: float, upper: float) -> float:
    """Return the log of the distribution's mass between two ends, which lie within its support."""
    if isinstance(distribution, dist.ImproperUniform):
        raise InputError(f"The prior of {name} is improper, so the model has no evidence.")
    *earlier, last = getattr(distribution, "transforms", [None])
    if type(last) is transforms.PowerTransform and last.exponent > 0:  # The power drops any mass below zero.
        inner = dist.TransformedDistribution(distribution.base_dist, earlier) if earlier else distribution.base_dist
        return log_mass(name, inner, *(end ** (1 / float(last.exponent)) for end in (lower, upper)))
    least, greatest = support(distribution)
    if (lower, upper) == (least, greatest):
        return 0.0
    try:
        below_lower = 0.0 if lower <= least else float(distribution.cdf(lower))
        below_upper = 1.0 if upper >= greatest else float(distribution.cdf(upper))
        return math.log(below_upper - below_lower)
    except NotImplementedError:
        draws = distribution.sample(jax.random.key(0), (10**6,))
        return math.log(np.mean((lower < draws) & (draws < upper)))


def square_root(distribution: dist.Distribution) -> dist.Distribution:
    """Return the law of the square root of a variable with this distribution."""
    return dist.TransformedDistribution(distribution, transforms.PowerTransform(0.5))


def location_and_scale(distribution: dist.Distribution) -> tuple[float, float] | None:
    """Return the location and scale of a distribution, truncated or not, or None if it has none."""
    if isinstance(distribution, dist.TransformedDistribution):
        return None
    base = getattr(distribution, "base_dist", distribution)
    if not (hasattr(base, "loc") and hasattr(base, "scale")):
        return None
    return float(base.loc), float(base.scale)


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
                text = f"{float(step.loc):g} + {float(step.scale):g} * {text}"
            elif isinstance(step, transforms.PowerTransform):
                text = f"({text}) ** {float(step.exponent):g}"
            else:
                text = f"{type(step).__name__}({text})"
        return text
    arguments = [getattr(distribution, name, None) for name in distribution.arg_constraints]
    parts = [f"{float(value):g}" for value in arguments if value is not None and np.ndim(value) == 0]
    if "Truncated" in type(distribution).__name__ and hasattr(distribution, "base_dist"):
        parts.insert(0, describe(distribution.base_dist))
    return f"{type(distribution).__name__}({', '.join(parts)})"


def quartiles(distribution: dist.Distribution) -> tuple[float, float, float]:
    """Return roughly the three quartiles, from the density on a grid. Unlike draws, that serves an improper law too."""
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
