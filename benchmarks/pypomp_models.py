"""Two models, each stated for svjax and for pypomp, with the same parameters in the same coordinates.

Heston's model is the one that pypomp ships as `pypomp.models.spx()`, on its 3,523 daily returns of the S&P 500.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm

import svjax

LEAST_VARIANCE = 1e-32  # pypomp's floor.
LARGEST_VOLATILITY = 0.05
POINTS = 250


class Pair(NamedTuple):
    """A series, a function from a vector of parameters to svjax's model, such a vector, and pypomp's model.

    `dated_logliks` is a function from such a vector to each date's exact log predictive density.
    """

    y: np.ndarray
    model_at: Any
    position: np.ndarray
    pomp: Any
    dated_logliks: Any


def _next_variance(y, variance, theta, x):
    variance = jnp.maximum(variance, LEAST_VARIANCE)
    surprise = y - theta["mu"] + variance / 2
    mean = variance + theta["kappa"] * (theta["theta"] - variance) + theta["xi"] * theta["rho"] * surprise
    return mean, theta["xi"] * jnp.sqrt(variance * (1 - theta["rho"] ** 2))


def _first_variance(theta):
    # pypomp starts a day early, from V_0 and a return of zero.
    return _next_variance(0.0, theta["V_0"], theta, None)


def _log_density(y, variance, theta, x):
    positive = variance > 0
    variance = jnp.where(positive, variance, 1)
    return jnp.where(positive, norm.logpdf(y, theta["mu"] - variance / 2, jnp.sqrt(variance)), -jnp.inf)


def _dense_filter(theta, y):
    """Each date's log predictive density, on a grid that is uniform in the root of the variance.

    On a day without a return the density has a pole at a variance of zero, which a uniform grid resolves only slowly.
    """
    step = LARGEST_VOLATILITY / POINTS
    root = step * (np.arange(POINTS) + 0.5)
    variance = root**2

    def masses(mean, scale):
        # A law that is narrower than its cell is widened to it. That befalls only variances very near zero.
        scale = jnp.sqrt(jnp.maximum(scale**2, step**2 * jnp.abs(mean)))
        shock = (variance - mean[..., None]) / scale[..., None]
        return jnp.exp(-0.5 * shock**2) / scale[..., None] * (2 * root * step / np.sqrt(2 * np.pi))

    def advance(mass, y):
        mass *= jnp.exp(_log_density(y, variance, theta, None))
        return mass / mass.sum() @ masses(*_next_variance(y, variance, theta, None)), jnp.log(mass.sum())

    return jax.lax.scan(advance, masses(*_first_variance(theta)), y)[1]


def heston(dates=None):
    """Heston's model at pypomp's own parameters, in the coordinates in which pypomp differentiates.

    `dates` shortens svjax's series, and not pypomp's.
    """
    import pypomp

    pomp = pypomp.models.spx()
    names = pomp.canonical_param_names
    position = pomp.par_trans.to_est(dict(zip(names, np.ravel(pomp.theta.params()), strict=True)))

    def model_at(position):
        theta = pomp.par_trans.from_est(dict(zip(names, position, strict=True)))
        return svjax.StateSpace(_first_variance, _next_variance, _log_density, theta)

    y, position = pomp.ys["y"].to_numpy()[:dates], np.array([position[name] for name in names])
    return Pair(y, model_at, position, pomp, lambda position: _dense_filter(model_at(position).theta, y))


def basic(y, mu, phi, sigma):
    """The basic stochastic volatility model of the series y. pypomp's transition is vectorised, as it advises."""
    import pypomp

    def rinit(theta_, key, covars, t0):
        return {"h": theta_["mu"] + theta_["sigma"] / jnp.sqrt(1 - theta_["phi"] ** 2) * jax.random.normal(key)}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        shock = theta_["sigma"] * jax.random.normal(key, X_["h"].shape)
        return {"h": theta_["mu"] + theta_["phi"] * (X_["h"] - theta_["mu"]) + shock}

    def dmeas(Y_, X_, theta_, covars, t):
        return -0.5 * (X_["h"] + Y_["y"] ** 2 * jnp.exp(-X_["h"]) + np.log(2 * np.pi))

    pomp = pypomp.Pomp(
        ys=pd.DataFrame({"y": y}, index=np.arange(1.0, len(y) + 1)),
        theta=pypomp.PompParameters({"mu": mu, "phi": phi, "sigma": sigma}),
        statenames=["h"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )

    def dated_logliks(position):
        return svjax.kernels.quadrature.filter(svjax.Params(*position), y, np.linspace(-7, 5, 128)).log_densities

    return Pair(y, lambda position: svjax.Params(*position), np.array([mu, phi, sigma]), pomp, dated_logliks)


def exact_values(pair, step=1e-5):
    """The exact log-likelihood, and each date's share of the score [T, D] by central differences. It needs doubles."""
    dated = jax.jit(pair.dated_logliks)
    moves = step * np.eye(len(pair.position))
    slopes = [np.asarray(dated(pair.position + move) - dated(pair.position - move)) / (2 * step) for move in moves]
    return float(dated(pair.position).sum()), np.transpose(slopes)


def pypomp_loglik(pair, particles):
    """pypomp's differentiable log-likelihood, as a function of a position, a key and its discount alpha."""
    from pypomp.functional import mop

    struct = pair.pomp.to_struct()
    return lambda position, key, alpha: -mop(struct, position[None], particles, alpha, key[None])[0]
