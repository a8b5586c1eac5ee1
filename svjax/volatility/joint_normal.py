"""A normal prior on all the mean's coefficients together, with a full covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import InputError
from svjax.volatility.prior_laws import Law
from svjax.volatility.prior_numbers import is_traced, root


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
    """A multivariate normal law, with its mean [K] and covariance [K, K] as lists of numbers, which may be traced."""

    mean: list[Any]
    covariance: list[list[Any]]

    def _arrays(self) -> tuple[Any, Any, Any]:
        """Return the mean [K], the covariance [K, K], and the library that can compute with them."""
        library = jnp if is_traced(self.mean, self.covariance) else np
        return library.array(self.mean), library.array(self.covariance), library

    def marginals(self) -> list[Law]:
        """Return the normal law of each coefficient alone."""
        return [Law("Normal", (mean, root(self.covariance[j][j]))) for j, mean in enumerate(self.mean)]

    def dependence(self) -> Dependence:
        """Return what the correlations add to the marginal log densities."""
        mean, covariance, library = self._arrays()
        sds = library.sqrt(library.diag(covariance))
        scales = library.outer(sds, sds)
        correlation = covariance / scales
        excess = (library.linalg.inv(correlation) - library.eye(len(scales))) / scales
        return Dependence(mean, excess, -0.5 * library.linalg.slogdet(correlation)[1])

    def distribution(self) -> Any:
        """Return this law as a NumPyro distribution."""
        from numpyro.distributions import MultivariateNormal

        return MultivariateNormal(*self._arrays()[:2])

    def __str__(self) -> str:
        return f"MultivariateNormal({', '.join(map(str, self.marginals()))}, with their covariances)"


def as_joint_normal(prior: Any) -> JointNormal | None:
    """Return a NumPyro normal distribution of a vector as a `JointNormal`, or None for any other prior."""
    if isinstance(prior, JointNormal):
        return prior
    if not type(prior).__module__.startswith("numpyro.") or len(getattr(prior, "shape", tuple)()) != 1:
        return None
    is_full = type(prior).__name__ in ("MultivariateNormal", "LowRankMultivariateNormal")
    if not (is_full or _is_plain_normal(prior)):
        return None
    with jax.ensure_compile_time_eval():
        mean = prior.mean
        spread = prior.covariance_matrix if is_full else prior.variance
    if is_traced(mean, spread):
        return JointNormal(list(mean), [list(row) for row in (spread if is_full else jnp.diag(spread))])
    mean = np.asarray(mean, float)
    covariance = np.asarray(spread if is_full else np.diag(spread), float)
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
