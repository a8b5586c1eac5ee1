"""The factor model written out in NumPyro. It shares no mathematics with the sampler, so each checks the other.

The factors are integrated out through each date's full m x m covariance, so it serves small tables only.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from svjax.core.reference.sampler import ReferenceNuts, SiteValues, scattered_sites
from svjax.core.reference.sites import (
    Stated,
    autoregression,
    log_scales,
    observe,
    plain,
    record_params,
    sample_parameter,
    standard_normal,
)
from svjax.errors import InputError
from svjax.models.factor.model import FactorModel, FactorParams
from svjax.models.factor.priors import SHRINKAGE_SHAPE, FactorPriors, scaled_priors
from svjax.models.factor.sampler.adapter import FactorSampler, LastDate
from svjax.models.factor.sampler.problem import Problem, build_problem
from svjax.models.factor.sampler.start import Centre, rough_fit
from svjax.runtime import linalg
from svjax.volatility.space import ParameterSpace, log_masses

#: The arguments of `samplers.numpyro_model` that this model takes, beside its priors and y.
OPTIONS = ()
_START_RADIUS = 0.5


class _Terms(NamedTuple):
    """A set of independent terms, which are either the factors or the idiosyncratic errors.

    Attributes:
        params: Each parameter [count], by name.
        h: The log variances [count, T].
        root: The multipliers [count, T] that turn Student-t errors into normal ones, or None for normal errors.
        mean, variance: The moments [count, T] of the terms, which are normal given all the above.
    """

    params: dict[str, Array]
    h: Array
    root: Array | None
    mean: Array
    variance: Array


class _FactorValues(NamedTuple):
    """The quantities that NumPyro's sample sites determine, with the conditional law of the factors [T, r]."""

    params: FactorParams
    own: _Terms
    common: _Terms
    factor_law: dist.Distribution


class FactorReferenceState(NamedTuple):
    """The state of one chain of the NumPyro reference.

    Attributes:
        params: The parameters.
        h: The log variances [m, T] of the series' own terms.
        g: The log variances [r, T] of the factors.
        f: The factors [r, T].
        root: The multipliers [m + r, T] that turn Student-t errors into normal ones, or None for normal errors.
        hamiltonian: NumPyro's own state.
    """

    params: FactorParams
    h: Array
    g: Array
    f: Array
    root: Array | None
    hamiltonian: Any


def _terms(prefix: str, space: ParameterSpace, log_masses: Mapping[str, Any], mu_origin: Array, length: int) -> _Terms:
    """Declare the parameters and paths of independent terms. The space has the prior of mu - mu_origin [count]."""
    count = len(mu_origin)
    with numpyro.handlers.scope(prefix=prefix), numpyro.plate("terms", count):
        sites = {name: sample_parameter(space, name, log_masses.get(name)) for name in space.names}
    params = {name: jnp.broadcast_to(value, (count,)) for name, value in sites.items()}
    params["mu"] += mu_origin
    noise = standard_normal(f"{prefix}/noise", length, count)
    first = params["sigma"] / jnp.sqrt(1 - params["phi"] ** 2) * noise[0]
    deviations = autoregression(first, params["phi"], noise[1:], params["sigma"])
    h = params["mu"][:, None] + deviations.T
    variance = jnp.exp(h)
    root = None
    if "nu" in params:
        log_scale = log_scales(f"{prefix}/tails", params["nu"][:, None], count, length)
        variance *= jnp.exp(log_scale)
        root = jnp.exp(-log_scale / 2)
    # The last date's shock lies past the end of the path.
    rho = params.get("rho", jnp.zeros(count))[:, None] * (np.arange(length) < length - 1)[None]
    mean = jnp.sqrt(variance) * rho * jnp.roll(noise, -1, axis=0).T
    return _Terms(params, h, root, mean, variance * (1 - rho**2))


def _loadings(problem: Problem) -> Array:
    """Declare the loadings [m, r] as standard normal variates times their prior sds, and return them.

    A loading that is held at zero still has variates, which affect nothing.
    """
    count, factors = len(problem.y), problem.factors
    loadings = problem.prior_sd[:, :factors] * standard_normal("loadings", count, factors)
    if problem.shrinks:
        shape = SHRINKAGE_SHAPE
        pooled = numpyro.sample("lambda", dist.Exponential().expand([count, 1]).to_event(2))
        # Gamma(a) is Gamma(a + 1) times U^(1 / a), which NUTS crosses more easily than the long tail of log tau.
        gamma = numpyro.sample("gamma", dist.Gamma(shape + 1).expand([count, factors]).to_event(2))
        uniform = numpyro.sample("uniform", dist.Uniform().expand([count, factors]).to_event(2))
        loadings *= jnp.sqrt(gamma * uniform ** (1 / shape) / (shape * pooled / 2))
    return jnp.where(problem.free[:, :factors], loadings, 0)


def _log_normal(covariance: Array, column: Array) -> Array:
    """Return the log density of a column [m, 1] under the centred normal law with this covariance."""
    return dist.MultivariateNormal(jnp.zeros(len(column)), covariance).log_prob(column[:, 0])


class _Given(NamedTuple):
    """The normal law of each date's observed series, in which a missing one is an independent standard normal at zero.

    Attributes:
        surprise: The series less their means [T, m].
        covariance, cross: The series' covariances [T, m, m], and their covariances with the factors [T, m, r].
    """

    surprise: Array
    covariance: Array
    cross: Array


def _observe(problem: Problem, loadings: Array, own: _Terms, common: _Terms) -> dist.Distribution:
    """Declare the table with the factors integrated out, and return the factors' law [T, r] given it."""
    count, factors = loadings.shape
    mean = (own.mean + loadings @ common.mean).T
    own_variance = own.variance.T + problem.floor[None]

    def given(y: Array) -> _Given:
        seen = ~jnp.isnan(y)
        seen_loadings = seen[:, :, None] * loadings[None]
        cross = seen_loadings * common.variance.T[:, None]
        covariance = cross @ seen_loadings.mT + jnp.where(seen, own_variance, 1)[:, :, None] * jnp.eye(count)[None]
        return _Given(jnp.where(seen, y - mean, 0), covariance, cross)

    def log_density(y: Array) -> Array:
        surprise, covariance, _ = given(y)
        of_missing = jnp.sum(jnp.isnan(y), axis=1) * dist.Normal().log_prob(0.0)
        return linalg.map_matrices(_log_normal, covariance, surprise[..., None]) - of_missing

    def draw(key: Array) -> Array:
        own_key, common_key = jax.random.split(key)
        f = dist.Normal(0, jnp.sqrt(common.variance)).sample(common_key)
        return dist.Normal(mean + (loadings @ f).T, jnp.sqrt(own_variance)).sample(own_key)

    observe(Stated(log_density, draw, mean.shape[:1], (count,)), jnp.asarray(problem.y.T))
    surprise, covariance, cross = given(problem.y.T)
    gain = linalg.map_matrices(jnp.linalg.solve, covariance, cross).mT
    f_mean = common.mean.T + jnp.einsum("tji,ti->tj", gain, surprise)
    f_covariance = common.variance.T[:, :, None] * jnp.eye(factors)[None] - gain @ cross
    return dist.MultivariateNormal(f_mean, scale_tril=linalg.map_matrices(jnp.linalg.cholesky, f_covariance))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FactorReference:
    """The `Reference` of a factor model.

    Attributes:
        problem: The data and the priors.
        centre: The rough fit around which the chains start.
        series_masses, factor_masses: The log of each prior's mass inside its parameter's domain. These constants
            normalise the density, so NUTS doesn't need them.
    """

    problem: Problem
    centre: Centre
    series_masses: dict[str, Any] = field(default_factory=dict)
    factor_masses: dict[str, Any] = field(default_factory=dict)

    def joint_model(self) -> _FactorValues:
        """Declare NumPyro's sample sites, and return the quantities that they determine."""
        problem = self.problem
        length = problem.y.shape[1]
        own = _terms("series", problem.series, self.series_masses, problem.mu_origin, length)
        common = _terms("factors", problem.factor, self.factor_masses, jnp.zeros(problem.factors), length)
        loadings = _loadings(problem)
        constant = None
        if problem.has_constant:
            constant = numpyro.sample("constant", dist.Normal(0, problem.prior_sd[:, problem.factors]).to_event(1))
            own = own._replace(mean=own.mean + constant[:, None])
        factor_law = _observe(problem, loadings, own, common)
        of_factors = {f"factor_{name}": values for name, values in common.params.items() if name != "mu"}
        params = FactorParams(loadings, constant=constant, **own.params, **of_factors)
        return _FactorValues(params, own, common, factor_law)

    def start(self, key: Array) -> SiteValues:
        """Return the rough fit's loadings, constants and levels, and scattered values of all other sites."""
        problem, centre = self.problem, self.centre
        values = scattered_sites(self.joint_model, key, _START_RADIUS)
        values["loadings"] = (centre.coefficients / problem.prior_sd)[:, : problem.factors]
        if problem.has_constant:
            values["constant"] = centre.coefficients[:, -1]
        if "series/mu" in values:
            values["series/mu"] = problem.series.intervals["mu"].admit(centre.levels - problem.mu_origin)
        return values

    def read_state(self, found: _FactorValues, key: Array, hamiltonian: Any) -> FactorReferenceState:
        """Return the chain's state, with a draw of the factors."""
        params, own, common, factor_law = found
        root = None if own.root is None or common.root is None else jnp.vstack([own.root, common.root])
        return FactorReferenceState(params, own.h, common.h, factor_law.sample(key).T, root, hamiltonian)


def reference_sampler(
    y: np.ndarray, model: FactorModel, priors: FactorPriors | None, warmup: int, names: Sequence[str] | None = None
) -> FactorSampler:
    """Return NumPyro's NUTS on the reference of a table y [T, m], ready for the chain runner."""
    problem = build_problem(y, model, priors, names, plain)
    return FactorSampler(ReferenceNuts(FactorReference(problem, rough_fit(problem)), warmup), LastDate.of(problem))


def _declare(reference: FactorReference) -> Array:
    """Declare the sample sites, record the parameters and paths as deterministic sites, and return h [m, T]."""
    found = reference.joint_model()
    record_params(found.params._asdict())
    numpyro.deterministic("g", found.common.h)
    return numpyro.deterministic("h", found.own.h)


def users_model(model: FactorModel, priors: FactorPriors | None, y: Any) -> Callable[[], Array]:
    """Return the NumPyro model function that `samplers.numpyro_model` gives for a factor model."""
    if y is None:
        raise InputError("A factor model's priors scale with its table. Pass that as y.")
    problem = build_problem(y, model, priors, None, plain)
    scaled = scaled_priors(model, priors, problem.y.T)
    masses = (log_masses(problem.series.layout, own, None) for own in (scaled.idiosyncratic, scaled.factors))
    return partial(_declare, FactorReference(problem, rough_fit(problem), *masses))
