"""Slow, plain computations that share no code with svjax."""

import numpy as np
from scipy import stats


def dense_chain(length, initial_mean, initial_var, intercept, slope, state_var):
    """The mean and covariance of a Gaussian chain."""
    intercept, slope, state_var = (np.broadcast_to(term, length) for term in (intercept, slope, state_var))
    inverse = np.linalg.inv(np.eye(length) - np.diag(slope[:-1], -1))
    mean = inverse @ np.r_[initial_mean, intercept[:-1]]
    return mean, inverse @ np.diag(np.r_[initial_var, state_var[:-1]]) @ inverse.T


def dense_posterior(y, noise_var, mean, cov):
    """The state's mean and covariance given y, and the log-likelihood."""
    seen = ~np.isnan(y)
    total = (cov + np.diag(np.broadcast_to(noise_var, len(y))))[np.ix_(seen, seen)]
    gain = cov[:, seen] @ np.linalg.inv(total)
    loglik = stats.multivariate_normal(mean[seen], total).logpdf(y[seen])
    return mean + gain @ (y[seen] - mean[seen]), cov - gain @ cov[seen], loglik


def grid_smoother(y, mu, phi, sigma, rho=0.0, grid=None):
    """The log-likelihood, and the posterior mean and sd of each h[t], by forward-backward on a dense grid."""
    grid = np.linspace(-9, 11, 801) if grid is None else grid
    width = grid[1] - grid[0]

    def transition(value):
        r = 0.0 if np.isnan(value) else rho
        mean = mu + phi * (grid - mu) + sigma * r * np.nan_to_num(value) * np.exp(-grid / 2)
        return width * stats.norm.pdf(grid[None], mean[:, None], sigma * np.sqrt(1 - r**2))

    plain = transition(np.nan)
    kernels = [transition(value) if rho else plain for value in y]
    densities = np.nan_to_num(stats.norm.pdf(y[:, None], 0, np.exp(grid / 2)[None]), nan=1.0)
    mass, loglik, forward = width * stats.norm.pdf(grid, mu, sigma / np.sqrt(1 - phi**2)), 0.0, []
    for density, kernel in zip(densities, kernels, strict=True):
        mass = mass * density
        loglik += np.log(mass.sum())
        forward.append(mass / mass.sum())
        mass = forward[-1] @ kernel
    future, smoothed = np.ones_like(grid), np.empty_like(densities)
    for t in reversed(range(len(y))):
        smoothed[t] = forward[t] * future / (forward[t] @ future)
        future = kernels[t - 1] @ (future * densities[t])
        future /= future.max()
    mean = smoothed @ grid
    return loglik, mean, np.sqrt(smoothed @ grid**2 - mean**2)


def t_leverage_loglik(y, mu, phi, sigma, nu, rho):
    """The log-likelihood with t errors and leverage, summing over a grid of h and one of log(1 / tau)."""
    grid, log_weight = np.arange(-6, 4.2, 0.1), np.arange(-8, 3, 0.2)
    weight, sd = np.exp(log_weight), sigma * np.sqrt(1 - rho**2)
    mixing = 0.2 * weight * stats.gamma(nu / 2, scale=2 / (nu - 2)).pdf(weight)
    mass, loglik = 0.1 * stats.norm.pdf(grid, mu, sigma / np.sqrt(1 - phi**2)), 0.0
    for value in y:
        scale = np.exp(grid / 2)[:, None] / np.sqrt(weight)
        joint = mass[:, None] * mixing * stats.norm.pdf(value, 0, scale)
        loglik += np.log(joint.sum())
        mean = mu + phi * (grid[:, None] - mu) + sigma * rho * value / scale
        kernel = np.exp(-0.5 * ((grid - mean[..., None]) / sd) ** 2) * 0.1 / (sd * np.sqrt(2 * np.pi))
        mass = np.einsum("iq,iqj->j", joint / joint.sum(), kernel)
    return loglik
