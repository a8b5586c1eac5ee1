"""Update the local variances tau of the loadings' normal-gamma prior, one column at a time.

A loading near zero has a tiny tau, and each keeps the other small. Together they also freeze the factors' rotation. So
the loadings are integrated out here, and each tau is summed over a lattice that contains its current value.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise, normal_quantile
from svjax.models.factor.priors import SHRINKAGE_SHAPE
from svjax.models.factor.sampler.loadings import Column
from svjax.runtime import meshes
from svjax.transport.metropolis import select
from svjax.volatility.special import quick_log

_POINTS = 16
_TAU_SCALE = 2 / SHRINKAGE_SHAPE
# These keep the lattice's last tau finite, and its first above zero.
_GREATEST_SHARE = 1 - 1e-12
_LEAST_OFFSET = 1e-9
# How much more often a shear is proposed where it takes a loading to zero. Near-equal series go there together.
_SPIKE_FAVOUR = 10.0


class _Lattice(NamedTuple):
    """Values of tau [points, m], with their log prior masses."""

    tau: Array
    log_mass: Array


def log_pooling(total: Array, count: Array) -> Array:
    """Return the part of the log prior density of a series' `count` taus that depends on their total.

    It comes from integrating out the series' lambda. The rest of the log density is (shape - 1) log tau for each tau.
    """
    return -(1 + SHRINKAGE_SHAPE * count) * quick_log(1 + total / _TAU_SCALE)


def _lattice(offset: Array, others: Array, count: Array) -> _Lattice:
    """Lay points evenly in (tau / (scale + tau))^shape, a coordinate in which the prior is nearly uniform on (0, 1).

    Args:
        offset: The first point's place [m], as a share of the spacing.
        others, count: The total [m] of each series' other taus, and the number [m] of all its taus.
    """
    place = (jnp.arange(_POINTS)[:, None] + offset[None]) / _POINTS
    share = jnp.minimum(jnp.exp(quick_log(place) / SHRINKAGE_SHAPE), _GREATEST_SHARE)
    tau = _TAU_SCALE * share / (1 - share)
    return _Lattice(tau, log_pooling(tau + others[None], count[None]) - (1 + SHRINKAGE_SHAPE) * quick_log(1 - share))


def _log_masses(lattice: _Lattice, column: Column, unit: Array) -> Array:
    """Return each point's log posterior mass [points, m], up to a constant. A loading's prior variance is unit tau."""
    total = column.variance[None] + unit[None] * lattice.tau
    return lattice.log_mass - 0.5 * (column.estimate[None] ** 2 / total + quick_log(total))


def _choose(log_masses: Array, uniform: Array) -> Array:
    """Draw an index along the first axis, with probability proportional to its mass."""
    sums = jnp.cumsum(jax.nn.softmax(log_masses, axis=0), axis=0)
    return jnp.sum(sums[:-1] < uniform[None], axis=0)


def _propose_shear(uniforms: Array, column: Column, slope: Array, sd: Array, current: Array) -> tuple[Array, Array]:
    """Propose a shear d, which lowers the column's estimates by slope [m] times d.

    Without the loadings' prior, d would be N(0, sd^2). The proposal is a mixture of that law and of its products with a
    spike where each loading becomes zero. Return d, and the log of the Hastings ratio times the ratio of that normal
    law.
    """
    spread = column.variance + (slope * sd) ** 2
    narrowing = jnp.sqrt(column.variance / spread)
    favour = _SPIKE_FAVOUR * (1 - narrowing)
    chosen = _choose(jnp.append(jnp.log(favour) - 0.5 * column.estimate**2 / spread, 0), uniforms[0])
    # The last component is the law itself, with no spike.
    mean = jnp.append(column.estimate * slope * sd**2 / spread, 0)[chosen]
    width = jnp.append(narrowing, 1)[chosen]
    trial = mean + sd * width * normal_quantile(uniforms[1])

    def log_excess(d: Array) -> Array:
        """Return the log of the mixture's density over the law's, up to a constant."""
        spikes = favour / narrowing * jnp.exp(-0.5 * (column.estimate - slope * d) ** 2 / column.variance)
        return jnp.log1p(jnp.sum(spikes))

    return trial, log_excess(current) - log_excess(trial)


def update(
    noise: Noise, column: Column, loadings: Array, shear: Column, tau: Array, number: Array, unit: Array
) -> Array:
    """Move a shear d [r] that lowers the column's estimates by loadings d, and then draw the column's tau [m].

    Only tau is returned. The caller draws d afresh given tau.

    Args:
        column, number: The likelihood of one column of the loadings [m, r], and which column it is.
        shear: The normal law of each entry of d, ignoring the loadings' prior. The column's own entry is unused.
        tau: The current variances [m, r].
        unit: A loading's prior variance [m, r] is unit tau. It is zero for one that is held at zero.
    """
    count, factors = tau.shape
    others = jnp.sum(tau.at[:, number].set(0), axis=1, where=unit > 0)
    counts = jnp.sum(unit > 0, axis=1)
    new_offset, offset_uniform, tau_uniform = noise.uniform(3, count)
    shear_uniforms = noise.uniform(factors, 3)
    column_unit = unit[:, number]

    def log_marginals(lattice: _Lattice, column: Column) -> Array:
        return jax.nn.logsumexp(_log_masses(lattice, column, column_unit), axis=0)

    # Each series' lattice runs through its current tau, unless a move to a new offset is accepted.
    share = tau[:, number] / (_TAU_SCALE + tau[:, number])
    offset = jnp.clip(_POINTS * share**SHRINKAGE_SHAPE % 1, _LEAST_OFFSET)
    offsets = jnp.stack([offset, new_offset])
    old, new = jax.vmap(lambda offset: log_marginals(_lattice(offset, others, counts), column))(offsets)
    shifted = jnp.log(offset_uniform) < new - old
    lattice = _lattice(jnp.where(shifted, new_offset, offset), others, counts)
    score = jnp.sum(jnp.where(shifted, new, old))

    def move(a: Array, carry: tuple[Column, Array]) -> tuple[Column, Array]:
        column, score = carry
        slope = loadings[:, a]
        centre = shear.estimate[a]
        centred = column._replace(estimate=column.estimate - slope * centre)
        trial, log_ratio = _propose_shear(shear_uniforms[a], centred, slope, jnp.sqrt(shear.variance[a]), -centre)
        moved = column._replace(estimate=centred.estimate - slope * trial)
        moved_score = jnp.sum(log_marginals(lattice, moved))
        accepted = (a != number) & (jnp.log(shear_uniforms[a, 2]) < log_ratio + moved_score - score)
        return select(accepted, (moved, moved_score), carry)

    column, _ = meshes.fori_loop(0, factors, move, (column, score))
    chosen = _choose(_log_masses(lattice, column, column_unit), tau_uniform)
    return jnp.take_along_axis(lattice.tau, chosen[None], axis=0)[0]
