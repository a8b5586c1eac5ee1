"""A second move of the parameters that doesn't condition on the mixture labels (Yu and Meng 2011).

Even with the path integrated out, the labels hold most of the information about sigma, which slows the collapsed step.
This move instead holds fixed the path as whitened by a Gaussian that is fitted during the warm-up.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels import banded
from svjax.kernels._noise import Noise, normal_quantile
from svjax.kernels._sites import PathMoments, expand, path_law
from svjax.runtime import linalg
from svjax.transport import proposal as _proposal
from svjax.transport.metropolis import acceptance, select
from svjax.volatility.coordinates import Level, from_coordinates, to_coordinates
from svjax.volatility.densities import log_path, log_returns
from svjax.volatility.measurement import Measurements
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace


class RunningMoments(NamedTuple):
    """The warm-up's fit to the posterior: the path's moments, their average `level`, and the parameters' proposal."""

    moments: PathMoments
    level: Level
    proposal: _proposal.Proposal


def movers(space: ParameterSpace) -> tuple[str, ...]:
    """Return the names of the state equation's free parameters."""
    return space.free_among("mu", "intercept", "phi", "sigma", "rho", "h0")


def first_fit(space: ParameterSpace, params: Params, h: Array, count: Array) -> RunningMoments:
    """Return a fit to the starting point alone, for a series with `count` observed dates."""
    level = Level(h[0], count)
    position = to_coordinates(space, movers(space), space.values(params), level)
    proposal = _proposal.Proposal(position, jnp.eye(position.size, dtype=h.dtype))
    return RunningMoments(PathMoments(h, jnp.zeros_like(h)), level, proposal)


def _standardise(space: ParameterSpace, params: Params, proposal: _proposal.Proposal, level: Level) -> Array:
    """Return the parameters' position [D], whitened by the proposal."""
    position = to_coordinates(space, movers(space), space.values(params), level)
    return linalg.solve(proposal.root, (position - proposal.mean)[:, None])[:, 0]


def adapt(
    fit: RunningMoments, space: ParameterSpace, params: Params, h: Array, observed: Array, weight: Array
) -> RunningMoments:
    """Return the fit, moved towards a draw of the parameters and the path h [T] that gets this adaptation weight."""
    surprise = h - fit.moments.mean
    mean = fit.moments.mean + weight * surprise
    var = (1 - weight) * (fit.moments.var + weight * surprise**2)
    level = fit.level._replace(mean=jnp.mean(mean, where=observed))
    standard = _standardise(space, params, fit.proposal, level)
    proposal, _ = _proposal.learn(fit.proposal, standard, weight)
    return RunningMoments(PathMoments(mean, var), level, proposal)


def update(
    noise: Noise, space: ParameterSpace, params: Params, h: Array, residual: Array, observed: Array, fit: RunningMoments
) -> tuple[Params, Array]:
    """Move the parameters with the path's whitened noise held still, and return them with the new path h [T].

    It is one Metropolis-Hastings move under the exact density, given residuals [T] with normal errors.
    """
    names = movers(space)
    values = space.values(params)
    seen = Measurements(residual, observed)
    sites = expand(params._replace(nu=None), fit.moments, seen)

    def at(standard: Array) -> tuple[Params, banded.Gaussian, Array]:
        """Return the parameters at a whitened position, the path's law there, and the log prior with all Jacobians."""
        moved, log_jacobian = from_coordinates(space, names, fit.proposal.position(standard), fit.level)
        trial = space.params({**values, **moved})
        law = path_law(trial, sites)
        return trial, law, log_jacobian + space.log_prior(moved) - 0.5 * banded.log_determinant(law)

    def log_joint(params: Params, h: Array) -> Array:
        return log_path(params, h) + log_returns(params._replace(nu=None), seen, h)

    standard = _standardise(space, params, fit.proposal, fit.level)
    uniforms = noise.uniform(2 + _proposal.normals_needed(len(names)))
    proposal, log_ratio = _proposal.propose(normal_quantile(uniforms[2:]), uniforms[0], standard)
    _, law, score = at(standard)
    new_params, new_law, new_score = at(proposal)
    new_h = sites.origin + banded.colour(new_law, banded.whiten(law, h - sites.origin))
    log_ratio += new_score - score + jnp.sum(log_joint(new_params, new_h) - log_joint(params, h))
    return select(uniforms[1] < acceptance(log_ratio), (new_params, new_h), (params, h))
