"""A normal prior on all the mean's coefficients together, with a full covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from svjax.errors import InputError
from svjax.volatility.prior_laws import Law


class Dependence(NamedTuple):
    """What a joint normal log density adds to the sum of its marginal ones: constant - d' excess d / 2.

    Here d [K] is the deviation from the mean, and `excess` [K, K] is the joint precision less the marginal ones.
    """

    mean: Any
    excess: Any
    constant: Any

    def log_prob(self, coefficients: Array) -> Array:
        """Return the term to add to the marginal log densities at these coefficients [K]."""
        deviation = coefficients - self.mean
        return self.constant - 0.5 * deviation @ self.excess @ deviation


@dataclass(frozen=True)
class JointNormal:
    """A multivariate normal law, with its mean [K] and covariance [K, K] as plain numbers."""

    mean: list[float]
    covariance: list[list[float]]

    def marginals(self) -> list[Law]:
        """Return the normal law of each coefficient alone."""
        sds = np.sqrt(np.diag(self.covariance)).tolist()
        return [Law("Normal", (mean, sd)) for mean, sd in zip(self.mean, sds, strict=True)]

    def dependence(self) -> Dependence:
        """Return what the correlations add to the marginal log densities."""
        sds = np.sqrt(np.diag(self.covariance))
        scales = np.outer(sds, sds)
        correlation = self.covariance / scales
        excess = (np.linalg.inv(correlation) - np.eye(len(scales))) / scales
        return Dependence(np.array(self.mean), excess, -0.5 * np.linalg.slogdet(correlation)[1])

    def distribution(self) -> Any:
        """Return this law as a NumPyro distribution."""
        from numpyro.distributions import MultivariateNormal

        return MultivariateNormal(np.array(self.mean), np.array(self.covariance))

    def __str__(self) -> str:
        return f"MultivariateNormal({', '.join(map(str, self.marginals()))}, with their covariances)"


def as_joint_normal(prior: Any) -> JointNormal | None:
    """Return a NumPyro normal distribution of a vector as a `JointNormal`, or None for any other prior."""
    if isinstance(prior, JointNormal):
        return prior
    if not type(prior).__module__.startswith("numpyro.") or len(getattr(prior, "shape", tuple)()) != 1:
        return None
    if type(prior).__name__ in ("MultivariateNormal", "LowRankMultivariateNormal"):
        covariance = np.asarray(prior.covariance_matrix, float)
    elif _is_plain_normal(prior):
        covariance = np.diag(np.asarray(prior.variance, float))
    else:
        return None
    mean = np.asarray(prior.mean, float)
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all() and _is_positive_definite(covariance)):
        raise InputError("The coefficients' prior needs a finite mean and a positive definite covariance.")
    return JointNormal(mean.tolist(), ((covariance + covariance.T) / 2).tolist())


def _is_plain_normal(prior: Any) -> bool:
    """Say whether a NumPyro distribution consists of independent normal variables."""
    kind = type(prior).__name__
    if kind in ("Independent", "ExpandedDistribution"):
        return _is_plain_normal(prior.base_dist)
    return kind == "Normal"


def _is_positive_definite(matrix: np.ndarray) -> bool:
    """Say whether a covariance is positive definite, from its correlations so that units don't matter."""
    sd = np.sqrt(np.abs(np.diag(matrix)))
    return bool(sd.all() and np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] > 1e-12)
