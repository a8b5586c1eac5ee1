"""Normal mixtures that approximate the log of a chi-squared variable with one degree of freedom.

Examples:
    >>> import jax, jax.numpy as jnp
    >>> draw_indicators(jax.random.key(0), jnp.array([-30.0, -31.0]), OMORI).tolist()
    [9, 9]
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.kernels._arrays import as_float

__all__ = [
    "KSC",
    "LOG_CHI2_MEAN",
    "LOG_CHI2_VAR",
    "OMORI",
    "Mixture",
    "draw_indicators",
    "log_density",
    "probabilities",
]

#: The mean of the log of a chi-squared variable with one degree of freedom, which is digamma(1/2) + log 2.
LOG_CHI2_MEAN = -1.2703628454614782
#: The variance of the log of a chi-squared variable with one degree of freedom.
LOG_CHI2_VAR = math.pi**2 / 2


@jax.tree_util.register_static
@dataclass(frozen=True)
class Mixture:
    """A mixture of K normal laws. It is static under `jit`.

    Attributes:
        weights: The K components' probabilities, which add up to one.
        means: The K components' means.
        variances: The K components' variances.
    """

    weights: tuple[float, ...]
    means: tuple[float, ...]
    variances: tuple[float, ...]


#: The 7 components of Kim, Shephard and Chib (1998), table 4, whose own means are of the centred variable.
KSC = Mixture(
    (0.04395, 0.24566, 0.34001, 0.25750, 0.10556, 0.00002, 0.00730),
    tuple(m + LOG_CHI2_MEAN for m in (2.77786, 1.79518, 0.61942, -1.08819, -3.97281, -8.56686, -10.12999)),
    (0.16735, 0.34023, 0.64009, 1.26261, 2.61369, 5.17950, 5.79596),
)

#: The 10 components of Omori, Chib, Shephard and Nakajima (2007).
OMORI = Mixture(
    (0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115),
    (1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65000),
    (0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342),
)


# The components are a Python list, not an array axis, so that XLA fuses them into one pass over time.
def log_terms(gap: Array, mixture: Mixture) -> list[Array]:
    """Return the log of each component's weight times its density at `gap`, as K arrays of that shape."""
    return [
        math.log(weight / math.sqrt(2 * math.pi * variance)) - (0.5 / variance) * (gap - mean) ** 2
        for weight, mean, variance in zip(mixture.weights, mixture.means, mixture.variances, strict=True)
    ]


def _cumulative(terms: Sequence[Array]) -> tuple[list[Array], Array]:
    """Return the running sums of exp(term - largest), and that largest term."""
    largest = reduce(jnp.maximum, terms)
    return list(accumulate(jnp.exp(term - largest) for term in terms)), largest


def log_total(terms: Sequence[Array]) -> Array:
    """Return the log of the sum of the exponentials of `terms`."""
    sums, largest = _cumulative(terms)
    return largest + jnp.log(sums[-1])


def choose(uniform: Array, terms: Sequence[Array]) -> Array:
    """Pick a term with probability proportional to its exponential, by the inverse transform."""
    sums, _ = _cumulative(terms)
    return reduce(jnp.add, ((partial < uniform * sums[-1]).astype(jnp.int32) for partial in sums[:-1]))


def log_density(gap: ArrayLike, mixture: Mixture = OMORI) -> Array:
    """Return the mixture's log density.

    Args:
        gap: Values of log y^2 - h, of any shape.
        mixture: The approximation to use, such as `OMORI` or `KSC`.

    Returns:
        The log density at each value, in the shape of `gap`.
    """
    return log_total(log_terms(as_float(gap), mixture))


def probabilities(gap: ArrayLike, mixture: Mixture = OMORI) -> Array:
    """Return each component's posterior probability given each gap.

    Args:
        gap: Values of log y^2 - h [...].
        mixture: The approximation to use, with K components.

    Returns:
        Probabilities [..., K] that sum to one over the last axis.
    """
    return jax.nn.softmax(jnp.stack(log_terms(as_float(gap), mixture), axis=-1))


def draw_indicators(key: Array, gap: ArrayLike, mixture: Mixture = OMORI) -> Array:
    """Draw the component that each gap came from.

    Args:
        key: A JAX random key.
        gap: Values of log y^2 - h [...]. Where one is NaN, its component is drawn from the mixture's weights.
        mixture: The approximation to use.

    Returns:
        The components' numbers [...], as integers counted from 0.
    """
    gap = as_float(gap)
    terms = [
        jnp.where(jnp.isnan(gap), math.log(weight), term)
        for weight, term in zip(mixture.weights, log_terms(gap, mixture), strict=True)
    ]
    return choose(jax.random.uniform(key, gap.shape, gap.dtype), terms)
