"""A second move of the parameters that doesn't condition on the labels (Yu and Meng 2011).

Even with the path integrated out, the labels hold most of the information about sigma, and that
limits the collapsed step. Here the path is whitened by a Gaussian fitted in warm-up instead.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels import banded
from svjax.kernels._noise import Noise
from svjax.kernels._sites import Guide, expand, path_law
from svjax.model.densities import log_path, log_returns
from svjax.model.params import Params
from svjax.model.space import Space
from svjax.samplers import whitened
from svjax.samplers.metropolis import acceptance, select


class Fit(NamedTuple):
    """Running moments of the path and of the parameters."""

    guide: Guide
    level: whitened.Level
    proposal: whitened.Proposal


def movers(space: Space) -> tuple[str, ...]:
    """The parameters of the state equation that are free."""
    return space.free_among("mu", "intercept", "phi", "sigma", "rho", "h0")


def first_fit(space: Space, params: Params, h: Array, count: Array) -> Fit:
    """A fit to the starting point alone."""
    level = whitened.Level(h[0], count)
    position = whitened.to_coordinates(space, movers(space), space.values(params), level)
    proposal = whitened.Proposal(position, jnp.eye(position.size, dtype=h.dtype))
    return Fit(Guide(h, jnp.zeros_like(h)), level, proposal)


def learn(fit: Fit, space: Space, params: Params, h: Array, observed: Array, weight: Array) -> Fit:
    """Move the fit towards a draw."""
    surprise = h - fit.guide.mean
    guide = Guide(fit.guide.mean + weight * surprise, (1 - weight) * (fit.guide.var + weight * surprise**2))
    level = fit.level._replace(mean=jnp.mean(guide.mean, where=observed))
    position = whitened.to_coordinates(space, movers(space), space.values(params), level)
    return Fit(guide, level, whitened.learn_proposal(fit.proposal, position, weight))


def update(
    noise: Noise, space: Space, params: Params, h: Array, residual: Array, observed: Array, fit: Fit
) -> tuple[Params, Array]:
    """One Metropolis-Hastings move under the exact density, given residuals with normal errors."""
    names, values = movers(space), space.values(params)
    sites = expand(params._replace(nu=None), fit.guide, residual, observed)

    def at(position: Array) -> tuple[Params, banded.Gaussian, Array]:
        moved, log_jacobian = whitened.from_coordinates(space, names, position, fit.level)
        trial = space.params({**values, **moved})
        law = path_law(trial, sites)
        return trial, law, log_jacobian + space.log_prior(moved) - 0.5 * banded.log_determinant(law)

    def log_joint(params: Params, h: Array) -> Array:
        return log_path(params, h) + log_returns(params._replace(nu=None), residual, observed, h)

    position = whitened.to_coordinates(space, names, values, fit.level)
    proposal, log_ratio, uniform = whitened.propose(noise, fit.proposal, position)
    (_, law, score), (new_params, new_law, new_score) = at(position), at(proposal)
    new_h = sites.origin + banded.colour(new_law, banded.whiten(law, h - sites.origin))
    log_ratio += new_score - score + jnp.sum(log_joint(new_params, new_h) - log_joint(params, h))
    return select(uniform < acceptance(log_ratio), (new_params, new_h), (params, h))
