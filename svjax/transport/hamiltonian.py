"""A Hamiltonian move for a law that is nearly standard normal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import lagged
from svjax.kernels._recurrence import linear_recurrence
from svjax.volatility import Params
from svjax.volatility.densities import dynamics, shocks

# Nearly a quarter turn draws afresh. Capping the leaps keeps the cost linear in the length.
_ANGLE, _MOST_LEAPS, _TARGET_ACCEPTANCE = 1.45, 12, 0.85
FIRST_ANGLE = 0.4


def _schedules() -> np.ndarray:
    """For each count of leaps, the trajectory's shares [count, 2, leap]: the turns around the kicks, and the kicks.

    Kicks at Gauss-Legendre nodes integrate a weak force far better than even ones.
    """
    shares = np.zeros((_MOST_LEAPS + 1, 2, _MOST_LEAPS + 1))
    for count in range(1, _MOST_LEAPS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        if count == 2:  # A little further in, two nodes also cancel much of the second-order error.
            nodes = np.array([-0.54, 0.54])
        shares[count, 0, : count + 1], shares[count, 1, :count] = np.diff([-1, *nodes, 1]) / 2, weights / 2
    return shares


def count_leaps(angle: Array, uniform: Array) -> Array:
    """The leaps of this angle that make the whole turn, rounded at random."""
    return jnp.minimum(_ANGLE / angle + uniform, _MOST_LEAPS).astype(jnp.int32)


def adapt_angle(angle: Array, chance: Array, weight: Array, target: float = _TARGET_ACCEPTANCE) -> Array:
    """The angle of one leap, after a move that had this chance of acceptance."""
    return jnp.clip(angle * (1 + 10 * weight * (chance - target)), 1e-3, _ANGLE)


def trajectory(
    gradient: Callable[[Array], Array], z: Array, momentum: Array, angle: Array, leaps: Array
) -> tuple[Array, Array]:
    """The position and the momentum at the end.

    The normal part of the flow is a rotation, and a kick adds what the true gradient has beyond it. Each rotation is
    three shears, of momentum, z and momentum, which unlike the plain formula work in place.
    """
    turns, kicks = leaps * angle * jnp.asarray(_schedules(), z.dtype)[leaps]
    drifts, pulls = jnp.sin(turns), jnp.tan(turns / 2)

    def leap(number: Array, phase: tuple[Array, Array]) -> tuple[Array, Array]:
        z = phase[0] + drifts[number] * phase[1]
        return z, phase[1] + kicks[number] * gradient(z) + (kicks[number] - pulls[number] - pulls[number + 1]) * z

    z, moved = lax.fori_loop(0, leaps, leap, (z, momentum - pulls[0] * z))
    z += drifts[leaps] * moved
    return z, moved - pulls[leaps] * z


def whitened_gradient(
    params: Params, whitening: banded.Gaussian, log_returns: Callable[[Array, Array], Array], h: Array
) -> Array:
    """The gradient in the whitened path, at h, of the path's log density plus `log_returns(h, shock)`.

    Plain `grad` would shift whole expressions, which XLA can't vectorise.
    """
    law = dynamics(params)

    def total(h: Array, shock: Array) -> Array:
        start = jnp.where(jnp.arange(h.size) == 0, (h - law.initial_mean) * (1 / law.initial_sd), 0)
        return jnp.sum(log_returns(h, shock) - 0.5 * (shock**2 + start**2))

    by_h, by_shock = jax.grad(total, (0, 1))(h, shocks(params, h))
    by_next = by_shock * (1 / law.sigma)
    by_this = by_h - law.phi * by_next
    carried = linear_recurrence(whitening.slope, by_next + whitening.slope * by_this)
    return whitening.scale * (by_this + lagged(carried))
