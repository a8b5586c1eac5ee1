"""The update of the Student-t errors' latent scales and degrees of freedom."""

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.transport.metropolis import acceptance, random_walk, walk_noise_shape
from svjax.volatility import densities, tails
from svjax.volatility.measurement import standardise
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace

_MOVES = 2


def update(
    noise: Noise,
    space: ParameterSpace,
    params: Params,
    h: Array,
    root: Array,
    residual: Array,
    observed: Array,
    steps: Array,
    learning_rate: Array,
) -> tuple[Params, Array, Array]:
    """Redraw each root, then move nu with the standardised roots held still.

    The roots themselves pin nu down, but their standardised values say almost nothing about it.
    Returns the parameters, the roots and the adapted steps.
    """
    error, shock = standardise(residual, h), densities.shocks(params, h)
    rho = None if params.rho is None else jnp.where(densities.levered(observed), params.rho, 0)
    law = tails.scale_law(params.nu, rho, error, shock)

    def log_weight(standard: Array) -> Array:
        return tails.log_joint(law, standard) + 0.5 * standard**2

    current, proposal = tails.to_standard(law, root), noise.normal(h.size)
    chance = acceptance(log_weight(proposal) - log_weight(current))
    # After a jump in the residuals a root can lie so deep in its tail that no proposal would win.
    # Heavier-tailed proposals on some dates free it.
    wide, stretch = noise.uniform(h.size) < 0.05, 4.0
    wide_proposal = current + stretch * jnp.sinh(proposal)
    wide_chance = acceptance(tails.log_joint(law, wide_proposal) - tails.log_joint(law, current))
    chance, proposal = jnp.where(wide, wide_chance, chance), jnp.where(wide, wide_proposal, proposal)
    standard = jnp.where(noise.uniform(h.size) < chance, proposal, current)

    if "nu" in space.free:

        def score(position: Array, extra: None, move: Array) -> tuple[Array, None]:
            values, log_jacobian = space.constrain(("nu",), position)
            terms = tails.log_joint(tails.scale_law(values["nu"], rho, error, shock), standard)
            return jnp.sum(jnp.where(observed, terms, 0)) + log_jacobian + space.log_prior(values), None

        start = space.unconstrain(("nu",), {"nu": params.nu})
        walk = random_walk(noise.uniform(*walk_noise_shape(_MOVES, 1)), score, start, None, steps, learning_rate)
        params, steps = params._replace(**space.constrain(("nu",), walk.position)[0]), walk.steps
        law = tails.scale_law(params.nu, rho, error, shock)
    return params, jnp.where(observed, tails.to_root(law, standard), 1), steps
