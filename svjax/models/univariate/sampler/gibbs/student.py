"""Update the degrees of freedom of Student-t errors, and the "roots", the multipliers that make those errors normal."""

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.transport.metropolis import acceptance, random_walk, walk_noise_shape
from svjax.volatility import densities, tails
from svjax.volatility.measurement import standardise
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace

_NU_MOVES = 2
# After a jump in the residuals, a root can lie so deep in its tail that no normal proposal would be accepted. So this
# share of the dates gets a heavier-tailed proposal with this scale.
_WIDE_SHARE = 0.05
_WIDE_SCALE = 4.0


def _redraw_standardised(noise: Noise, law: tails.ScaleLaw, root: Array) -> Array:
    """Make a Metropolis-Hastings move of each root [T], and return the new roots in the law's standard coordinates."""

    def log_weight(standard: Array) -> Array:
        return tails.log_joint(law, standard) + 0.5 * standard**2

    current = tails.to_standard(law, root)
    proposal = noise.normal(root.size)
    chance = acceptance(log_weight(proposal) - log_weight(current))

    wide = noise.uniform(root.size) < _WIDE_SHARE
    wide_proposal = current + _WIDE_SCALE * jnp.sinh(proposal)
    wide_chance = acceptance(tails.log_joint(law, wide_proposal) - tails.log_joint(law, current))
    chance = jnp.where(wide, wide_chance, chance)
    proposal = jnp.where(wide, wide_proposal, proposal)
    return jnp.where(noise.uniform(root.size) < chance, proposal, current)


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
    Returns the parameters, the roots [T], and the steps [1, 1] of nu's random walk, adapted at the learning rate.
    """
    error = standardise(residual, h)
    shock = densities.shocks(params, h)
    rho = None if params.rho is None else jnp.where(densities.levered(observed), params.rho, 0)
    law = tails.scale_law(params.nu, rho, error, shock)
    standard = _redraw_standardised(noise, law, root)

    def score(position: Array, extra: None, move: Array) -> tuple[Array, None]:
        values, log_jacobian = space.constrain(("nu",), position)
        terms = tails.log_joint(tails.scale_law(values["nu"], rho, error, shock), standard)
        return jnp.sum(jnp.where(observed, terms, 0)) + log_jacobian + space.log_prior(values), None

    if "nu" in space.free:
        start = space.unconstrain(("nu",), {"nu": params.nu})
        walk = random_walk(noise.uniform(*walk_noise_shape(_NU_MOVES, 1)), score, start, None, steps, learning_rate)
        values, _ = space.constrain(("nu",), walk.position)
        params = params._replace(**values)
        steps = walk.steps
        law = tails.scale_law(params.nu, rho, error, shock)
    return params, jnp.where(observed, tails.to_root(law, standard), 1), steps
