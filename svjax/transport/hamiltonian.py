"""Hamiltonian trajectories for a law that is nearly standard normal.

The normal part of the flow is a rotation of position and momentum, which is integrated exactly. So a step's size is an
angle. The rest of the gradient acts through "kicks" to the momentum.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.runtime import meshes

#: Nearly a quarter turn, after which a normal position is drawn afresh.
TRAJECTORY_ANGLE = 1.45
# Capping the leapfrog steps keeps the cost linear in the series' length.
_MOST_STEPS = 12


def _trajectory_shares() -> np.ndarray:
    """Return, for each count of steps, the shares [count, 2, step] of the rotations around the kicks and of the kicks.

    Kicks at Gauss-Legendre nodes integrate a weak force far better than even ones.
    """
    shares = np.zeros((_MOST_STEPS + 1, 2, _MOST_STEPS + 1))
    for count in range(1, _MOST_STEPS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        if count == 2:  # A little further in, two nodes also cancel much of the second-order error.
            nodes = np.array([-0.54, 0.54])
        shares[count, 0, : count + 1] = np.diff([-1, *nodes, 1]) / 2
        shares[count, 1, :count] = weights / 2
    return shares


def count_steps(step_size: Array, uniform: Array) -> Array:
    """Return how many leapfrog steps of this size make up `TRAJECTORY_ANGLE`, rounded at random."""
    return jnp.minimum(TRAJECTORY_ANGLE / step_size + uniform, _MOST_STEPS).astype(jnp.int32)


def trajectory(
    gradient: Callable[[Array], Array], z: Array, momentum: Array, step_size: Array, steps: Array
) -> tuple[Array, Array]:
    """Return the position and the momentum after `steps` leapfrog steps, given the log density's gradient.

    A kick adds what the true gradient has beyond the normal one. Each rotation is three shears, of momentum, z and
    momentum, which unlike the plain formula work in place.
    """
    angles, kicks = steps * step_size * jnp.asarray(_trajectory_shares(), z.dtype)[steps]
    drifts = jnp.sin(angles)
    pulls = jnp.tan(angles / 2)

    def leapfrog(number: Array, phase: tuple[Array, Array]) -> tuple[Array, Array]:
        z, momentum = phase
        z += drifts[number] * momentum
        return z, momentum + kicks[number] * gradient(z) + (kicks[number] - pulls[number] - pulls[number + 1]) * z

    z, momentum = meshes.fori_loop(0, steps, leapfrog, (z, momentum - pulls[0] * z))
    z += drifts[steps] * momentum
    return z, momentum - pulls[steps] * z
