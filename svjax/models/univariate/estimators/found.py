"""What a fit as a pure function returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.models.univariate.estimators.problem import EstimatorResult
from svjax.models.univariate.estimators.thetas import is_identified
from svjax.models.univariate.estimators.uncertainty import Peak, covariances, find_peak
from svjax.models.univariate.estimators.verdict import assess, search_doubts
from svjax.runtime.programs import STATIC
from svjax.volatility.space import ParameterSpace

_MOST_NOISE = 0.5  # The Monte Carlo error, in standard errors, up to which a `StateSpace`'s fit can be trusted.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    """Maximum likelihood estimates, as a pytree. Under `vmap`, each array gains a leading axis.

    Attributes:
        params: The estimates: the `Params` of a `Model`, or the theta of a `StateSpace`.
        cov: Their covariance [P, P], in the order of `names`. A fixed parameter has zeros. One that the data don't
            determine has an infinite variance, and zeros beside it.
        loglik: The maximised log-likelihood. It is minus infinity if the data are impossible at the start.
        converged: Whether the fit can be trusted, which is so if none of the `doubts` holds.
        std_err: The standard errors, as a pytree like `params`.
        mc_error: For `smle`, the standard deviation of the estimates over keys, likewise. Otherwise it is None.
        doubts: Whether each reason to distrust the fit holds, by its name.
        steps: The number of steps that the optimiser took.
        names: The name of each row of `cov`. Those of a theta are in the order of `jax.flatten_util.ravel_pytree`.
    """

    params: Any
    cov: Array
    loglik: Array
    converged: Array
    std_err: Any
    mc_error: Any
    doubts: dict[str, Array]
    steps: Array
    names: tuple[str, ...] = field(metadata=STATIC)


def _found(
    fitted: EstimatorResult,
    peak: Peak,
    slopes: Array,
    doubts: dict[str, Any],
    cov_type: str,
    params: Any,
    names: tuple[str, ...],
    as_tree: Any,
) -> Found:
    """Gather a fit. The `slopes` [P, D] are as in `covariances`, and `as_tree` makes a vector [P] like `params`."""
    kinds, mc_error = covariances(fitted, peak, slopes)
    undetermined = ((slopes != 0) & ~peak.determined[None]).any(axis=1)
    cov = jnp.where(undetermined[:, None] | undetermined[None], 0, kinds[cov_type])
    cov = jnp.where(jnp.diag(undetermined), jnp.inf, cov)
    loglik = fitted.maximum.loglik
    return Found(
        params=params,
        cov=cov,
        loglik=jnp.where(jnp.isnan(loglik), -jnp.inf, loglik),
        converged=~jnp.array(list(doubts.values())).any(),
        std_err=as_tree(jnp.sqrt(jnp.diag(cov))),
        mc_error=None if mc_error is None else as_tree(jnp.where(undetermined, jnp.inf, mc_error)),
        doubts={name: jnp.asarray(holds) for name, holds in doubts.items()},
        steps=fitted.maximum.steps,
        names=names,
    )


def of_model(fitted: EstimatorResult, space: ParameterSpace, count: Array, is_constant: Array, cov_type: str) -> Found:
    """Judge the fit of a `Model` to `count` observations, and return it with its covariance of this kind."""
    judged = assess(fitted, space, count)

    def as_params(values: Array) -> Any:
        return space.layout.params(dict(zip(space.names, values, strict=True)))

    doubts = judged.doubts | {"constant": is_constant}
    return _found(fitted, judged.peak, judged.slopes, doubts, cov_type, fitted.params, space.names, as_params)


def _names(theta: Any) -> tuple[str, ...]:
    """Return a name for each entry of a pytree, such as "net.weights[0, 2]"."""
    names = []
    for path, leaf in jax.tree.leaves_with_path(theta):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
        names += [f"{name}{list(place) or ''}" for place in np.ndindex(leaf.shape)]
    return tuple(names)


def of_state_space(fitted: EstimatorResult) -> Found:
    """Judge the fit of a user's `StateSpace`, and return it with its covariance."""
    maximum, theta = fitted.maximum, fitted.params.theta
    peak = find_peak(maximum, jnp.ones(len(maximum.position), bool))
    doubts = search_doubts(fitted, peak) | {"undetermined": ~is_identified(maximum, peak.inverse)}
    if fitted.simulation is not None:
        # The trace is the sum over all directions of the squared error, in standard errors.
        errors = jnp.trace(peak.inverse @ fitted.simulation.score_covariance)
        doubts["noisy"] = errors > len(maximum.position) * _MOST_NOISE**2
    slopes = jnp.eye(len(maximum.position), dtype=maximum.position.dtype)
    return _found(fitted, peak, slopes, doubts, "hessian", theta, _names(theta), ravel_pytree(theta)[1])
