"""Auxiliary variables that make the path conditionally Gaussian, and the weight that corrects their error.

Each date draws a label given gap = log y^2 - h. Most labels are components of a normal mixture for the gap. The mixture
is far from the truth in both tails, where a correction would reject every proposal, so there are two more labels:

- near zero: the density is exp(-h / 2), which needs no approximation. This covers exact zeros.
- outlier: an anchor is drawn close to the gap, and the log density is expanded to second order around it.

Whatever the labels' law q, the target is the exact posterior times q. A proposal that is reversible under the Gaussian
approximations g is therefore corrected by the weight f q / g, with f the true density. Any q gives an exact sampler, so
q is computed in single precision.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels import mixture as mixtures
from svjax.kernels._noise import Noise
from svjax.kernels._sites import Sites
from svjax.kernels.mixture import Mixture
from svjax.volatility import densities
from svjax.volatility.measurement import Measurements, standardise
from svjax.volatility.params import Params

# A tail label has even odds against the mixture at its gap, and the odds change e-fold over its width.
_NEAR_ZERO_GAP = -18.0
_NEAR_ZERO_WIDTH = 1.0
_OUTLIER_GAP = 3.4
_OUTLIER_WIDTH = 0.15
# Within these limits the labels' odds stay in single precision's range.
_GAP_LIMITS = (-60.0, 12.0)
# This stands for the log of an exact zero's square.
_LEAST_LOG_SQUARE = -1e3
_ANCHOR_VAR = 0.1
# The tail labels follow the mixture's own, and are counted from its size.
_NEAR_ZERO = 0
_OUTLIER = 1


class Labels(NamedTuple):
    """The auxiliary variables of one sweep, with the data that they were drawn for.

    Attributes:
        label: Each date's mixture component or tail label [T].
        anchor: The gap [T] around which an outlier's density is expanded.
        use_outliers: Whether this sweep has the outlier label.
        residual, log_square, observed: The residuals [T], the logs of their squares, and which of them are observed.
    """

    label: Array
    anchor: Array
    use_outliers: Array
    residual: Array
    log_square: Array
    observed: Array
    mixture: Mixture


def _tail_log_odds(gap: Array, use_outliers: Array) -> tuple[Array, Array]:
    """Return the log odds [T] of the near-zero label and of the outlier label, each against the whole mixture."""
    outlier = jnp.where(use_outliers, (gap - _OUTLIER_GAP) / _OUTLIER_WIDTH, -jnp.inf)
    near_zero = (_NEAR_ZERO_GAP - gap) / _NEAR_ZERO_WIDTH
    return near_zero, outlier


def _z_lines(mixture: Mixture) -> list[tuple[float, float]]:
    """Return each component's line through |z| = exp(gap / 2), as intercept and slope (Omori et al. 2007)."""
    heights = [math.exp(mean / 2 + var / 8) for mean, var in zip(mixture.means, mixture.variances, strict=True)]
    return [(height * (1 - mean / 2), height / 2) for height, mean in zip(heights, mixture.means, strict=True)]


def _log_terms(params: Params, h: Array, labels: Labels) -> tuple[Array, list[Array]]:
    """Return the gap [T], and each component's log density [T] of the gap and, under leverage, of the shock."""
    gap = jnp.clip(labels.log_square - h, *_GAP_LIMITS).astype(jnp.float32)
    terms = mixtures.log_terms(gap, labels.mixture)
    if params.rho is None:
        return gap, terms
    rho = params.rho.astype(jnp.float32)
    levered = densities.levered(labels.observed)
    shock = (jnp.sign(labels.residual) * densities.shocks(params, h)).astype(jnp.float32)
    return gap, [
        term + jnp.where(levered, densities.log_leverage(rho, level + slope * gap, shock), 0)
        for term, (level, slope) in zip(terms, _z_lines(labels.mixture), strict=True)
    ]


def draw_labels(
    noise: Noise,
    params: Params,
    h: Array,
    residual: Array,
    observed: Array,
    mixture: Mixture,
    use_outliers: Array,
) -> Labels:
    """Draw every date's label given the path h [T] and the residuals [T]. The outlier label needs `use_outliers`."""
    origin = jnp.round(h[0])  # Only brings the residuals into single precision's range.
    relative = jnp.abs(standardise(residual, origin)).astype(jnp.float32)
    log_square = origin + jnp.maximum(2 * jnp.log(relative), _LEAST_LOG_SQUARE).astype(h.dtype)
    anchor = log_square - h + math.sqrt(_ANCHOR_VAR) * noise.normal(h.size)
    # Until the labels are drawn, `observed` holds their place.
    labels = Labels(observed, anchor, use_outliers, residual, log_square, observed, mixture)
    gap, terms = _log_terms(params, h, labels)
    near_zero, outlier = (jnp.exp(log_odds) for log_odds in _tail_log_odds(gap, use_outliers))
    position = noise.uniform(h.size).astype(jnp.float32) * (1 + near_zero + outlier)
    tail = len(terms) + jnp.where(position < 1 + near_zero, _NEAR_ZERO, _OUTLIER)
    return labels._replace(label=jnp.where(position < 1, mixtures.choose(position, terms), tail))


def _lookup(labels: Labels, table: list[float], near_zero: float, outlier: Array) -> Array:
    """Return each date's value [T] by its label: the component's entry of the table, `near_zero`, or `outlier`."""
    values = jnp.array([*table, near_zero], labels.anchor.dtype)
    is_outlier = labels.label == len(table) + _OUTLIER
    return jnp.where(is_outlier, outlier, values.at[labels.label].get(mode="clip"))


def to_sites(labels: Labels, origin: Array, leverage: bool) -> Sites:
    """Return the Gaussian sites that the labels select, as functions of h - origin."""
    mixture = labels.mixture
    anchor = labels.anchor
    size = jnp.exp(anchor / 2)  # That is |z| at the anchor.
    curvature = size**2 / 2 + 1 / _ANCHOR_VAR
    # As a function of the gap, the log density is pull gap - precision gap^2 / 2.
    precision = _lookup(labels, [1 / var for var in mixture.variances], 0.0, curvature)
    pulls = [mean / var for mean, var in zip(mixture.means, mixture.variances, strict=True)]
    pull = _lookup(labels, pulls, 0.5, curvature * anchor + 0.5 - size**2 / 2)
    gap_at_origin = labels.log_square - origin
    shift = precision * gap_at_origin - pull
    sites = Sites(origin, jnp.where(labels.observed, precision, 0), jnp.where(labels.observed, shift, 0))
    if not leverage:
        return sites
    levels, slopes = zip(*_z_lines(mixture), strict=True)
    sign = jnp.sign(labels.residual)
    slope = sign * _lookup(labels, list(slopes), 0.0, size / 2)
    level = sign * _lookup(labels, list(levels), 0.0, size * (1 - anchor / 2)) + slope * gap_at_origin
    return sites._replace(levered=densities.levered(labels.observed), z_level=level, z_slope=-slope)


def log_weights(params: Params, h: Array, labels: Labels, sites: Sites) -> Array:
    """Return log(f q / g) at each date [T], up to terms that depend on neither the path nor the parameters."""
    x = h - sites.origin
    exact = densities.log_returns(params._replace(nu=None), Measurements(labels.residual, labels.observed), h)
    tail_site = x * (sites.shift - 0.5 * sites.precision * x)
    if sites.z_level is not None and sites.z_slope is not None and sites.levered is not None:
        line = sites.z_level + sites.z_slope * x
        shock = densities.shocks(params, h)
        tail_site += jnp.where(sites.levered, densities.log_leverage(params.rho, line, shock), 0)

    gap, terms = _log_terms(params, h, labels)
    near_zero, outlier = _tail_log_odds(gap, labels.use_outliers)
    log_anchor = -0.5 * (labels.log_square - h - labels.anchor) ** 2 / _ANCHOR_VAR
    tail = jnp.where(labels.label == len(terms) + _NEAR_ZERO, near_zero, outlier + log_anchor) - tail_site
    # For a component, q / g is one over the mixture's density.
    ratio = jnp.where(labels.label < len(terms), -mixtures.log_total(terms), tail)
    normaliser = jnp.log(1 + jnp.exp(near_zero) + jnp.exp(outlier))
    return jnp.where(labels.observed, exact + ratio - normaliser, 0)
