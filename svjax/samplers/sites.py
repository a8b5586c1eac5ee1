"""Gaussian stand-ins for the observations, under which the path is normal with a tridiagonal precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels import banded
from svjax.kernels._information import Chain, tridiagonal
from svjax.model.densities import dynamics, levered, shock_law, standardise
from svjax.model.params import Params


class Sites(NamedTuple):
    """Each date's stand-in, as a function of x = h - origin, which keeps the terms small.

    Its log density is shift x - precision x^2 / 2. On the dates that are `levered`, the normal
    variate of the return is z_level + z_slope x.
    """

    origin: Array
    precision: Array
    shift: Array
    levered: Array | None = None
    z_level: Array | None = None
    z_slope: Array | None = None


class Guide(NamedTuple):
    """Roughly the posterior mean and variance [T] of the path."""

    mean: Array
    var: Array


def expand(guide: Guide, residual: Array, observed: Array, leverage: bool) -> Sites:
    """The stand-ins that best fit normal errors over the guide's range: the mean slope and curvature."""
    origin = guide.mean[0]
    centre = guide.mean - origin
    precision = 0.5 * standardise(residual, guide.mean - guide.var / 2) ** 2
    sites = Sites(origin, precision, jnp.where(observed, precision * (1 + centre) - 0.5, 0))
    if not leverage:
        return sites
    z = standardise(residual, guide.mean - guide.var / 4)
    return sites._replace(levered=levered(observed), z_level=z * (1 + centre / 2), z_slope=-z / 2)


def chain(params: Params, sites: Sites) -> Chain:
    """The state equation of x = h - origin."""
    law = dynamics(params)
    intercept, slope, state_var = law.intercept - (1 - law.phi) * sites.origin, law.phi, law.sigma**2
    if sites.z_level is not None and sites.z_slope is not None:
        level, sd = shock_law(params.rho, sites.z_level, sites.levered)
        intercept += law.sigma * level
        slope += law.sigma * shock_law(params.rho, sites.z_slope, sites.levered)[0]
        state_var *= sd**2
    return Chain(law.initial_mean - sites.origin, law.initial_sd**2, intercept, slope, state_var)


def path_precision(params: Params, sites: Sites) -> tuple[Array, Array, Array]:
    """The diagonal, off-diagonal and linear term of the law of x."""
    return tridiagonal(sites.precision, sites.shift, chain(params, sites))


def path_law(params: Params, sites: Sites) -> banded.Gaussian:
    """The law of x given the parameters and the sites."""
    return banded.factor(*path_precision(params, sites))
