"""The factor model written out in NumPyro, and NumPyro's own NUTS on it. It shares no mathematics with the sampler.

The factors are integrated out through each date's full m x m covariance, so it serves small tables only.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.infer import hmc, util

from svjax.models.factor.model import FactorModel, FactorParams
from svjax.models.factor.priors import SHRINKAGE_SHAPE, FactorPriors
from svjax.models.factor.sampler.adapter import FactorSampler, LastDate
from svjax.models.factor.sampler.problem import Problem, build_problem
from svjax.models.factor.sampler.start import Centre, rough_fit
from svjax.models.univariate.reference import plain, sample_parameter
from svjax.models.univariate.reference_sampler import TARGET_ACCEPTANCE, with_key
from svjax.models.univariate.sampler.nuts import NutsInfo
from svjax.runtime import linalg
from svjax.runtime.programs import STATIC
from svjax.volatility.space import ParameterSpace


def _standard(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def _terms(prefix: str, space: ParameterSpace, origin: Array, length: int) -> dict[str, Any]:
    """The parameters and paths of independent terms, and each term's mean and variance [count, T] given those."""
    count = len(origin)
    with numpyro.handlers.scope(prefix=prefix), numpyro.plate("terms", count):
        p = {name: jnp.broadcast_to(sample_parameter(space, name), (count,)) for name in space.names}
    p["mu"] += origin
    noise = _standard(f"{prefix}/noise", length, count)
    first = p["sigma"] / jnp.sqrt(1 - p["phi"] ** 2) * noise[0]
    _, rest = lax.scan(lambda x, shock: (p["phi"] * x + p["sigma"] * shock,) * 2, first, noise[1:])
    h, root = p["mu"][:, None] + jnp.vstack([first, rest]).T, None
    variance = jnp.exp(h)
    if "nu" in p:
        # The log of the inverse gamma scale, over roughly its standard deviation, says little about nu.
        nu, tails = p["nu"][:, None], dist.ImproperUniform(dist.constraints.real, (), (count, length))
        log_scale = jnp.sqrt(2 / nu) * numpyro.sample(f"{prefix}/tails", tails)
        density = dist.InverseGamma(nu / 2, (nu - 2) / 2).log_prob(jnp.exp(log_scale))
        numpyro.factor(f"{prefix}/scales", jnp.sum(density + log_scale + 0.5 * jnp.log(2 / nu)))
        variance, root = variance * jnp.exp(log_scale), jnp.exp(-log_scale / 2)
    # The last date's shock lies past the end of the path.
    rho = p.get("rho", jnp.zeros(count))[:, None] * (np.arange(length) < length - 1)[None]
    mean = jnp.sqrt(variance) * rho * jnp.roll(noise, -1, axis=0).T
    return {"params": p, "h": h, "root": root, "mean": mean, "variance": variance * (1 - rho**2)}


def _loadings(problem: Problem) -> Array:
    """Standard normal variates times the prior sds. A loading that is held at zero has idle variates."""
    count, factors = len(problem.y), problem.factors
    loadings = problem.prior_sd[:, :factors] * _standard("loadings", count, factors)
    if problem.shrinks:
        # Gamma(a) is Gamma(a + 1) times U^(1 / a), which NUTS crosses more easily than the long tail of log tau.
        a, pooled = SHRINKAGE_SHAPE, numpyro.sample("lambda", dist.Exponential().expand([count, 1]).to_event(2))
        gamma = numpyro.sample("gamma", dist.Gamma(a + 1).expand([count, factors]).to_event(2))
        uniform = numpyro.sample("uniform", dist.Uniform().expand([count, factors]).to_event(2))
        loadings *= jnp.sqrt(gamma * uniform ** (1 / a) / (a * pooled / 2))
    return jnp.where(problem.free[:, :factors], loadings, 0)


def _log_normal(covariance: Array, column: Array) -> Array:
    """Return the log density of a column [m, 1] under the centred normal law with this covariance."""
    return dist.MultivariateNormal(jnp.zeros(len(column)), covariance).log_prob(column[:, 0])


def joint_model(problem: Problem) -> dict[str, Any]:
    """Declare the sites. Returns the parameters, the terms, and the law of the factors given all those."""
    (count, length), factors = problem.y.shape, problem.factors
    own = _terms("series", problem.series, problem.mu_origin, length)
    common = _terms("factors", problem.factor, jnp.zeros(factors), length)
    loadings, mean, constant = _loadings(problem), own["mean"], None
    if problem.has_constant:
        constant = numpyro.sample("constant", dist.Normal(0, problem.prior_sd[:, factors]).to_event(1))
        mean += constant[:, None]
    # A missing value is replaced by an independent standard normal one at zero, which only adds a constant.
    seen = ~jnp.isnan(problem.y.T)
    surprise = jnp.where(seen, (problem.y - mean - loadings @ common["mean"]).T, 0)
    seen_loadings = seen[:, :, None] * loadings[None]
    cross = seen_loadings * common["variance"].T[:, None]
    diagonal = jnp.where(seen, own["variance"].T + problem.floor[None], 1)
    covariance = cross @ seen_loadings.mT + diagonal[:, :, None] * jnp.eye(count)[None]
    numpyro.factor("y", jnp.sum(linalg.map_matrices(_log_normal, covariance, surprise[..., None])))

    gain = linalg.map_matrices(jnp.linalg.solve, covariance, cross).mT
    f_mean = common["mean"].T + jnp.einsum("tji,ti->tj", gain, surprise)
    f_covariance = common["variance"].T[:, :, None] * jnp.eye(factors)[None] - gain @ cross
    named = {f"factor_{name}": values for name, values in common["params"].items() if name != "mu"}
    params = FactorParams(loadings, constant=constant, **own["params"], **named)
    f = dist.MultivariateNormal(f_mean, scale_tril=linalg.map_matrices(jnp.linalg.cholesky, f_covariance))
    return {"params": params, "own": own, "common": common, "f": f}


class ReferenceState(NamedTuple):
    params: FactorParams
    h: Array
    g: Array
    f: Array
    root: Array | None
    hamiltonian: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reference:
    """NumPyro's NUTS as an init/step pair."""

    problem: Problem
    centre: Centre
    warmup: int = field(metadata=STATIC)

    def _kernel(self, position: dict[str, Array], key: Array) -> tuple[Any, Any]:
        """A first state, and the step, which NumPyro sets up only while it makes that state."""
        start, step = hmc.hmc(lambda position: util.potential_energy(joint_model, (self.problem,), {}, position))
        return start(position, self.warmup, target_accept_prob=TARGET_ACCEPTANCE, rng_key=key), step

    def _state(self, hamiltonian: Any, key: Array) -> ReferenceState:
        values = util.constrain_fn(joint_model, (self.problem,), {}, hamiltonian.z)
        found = numpyro.handlers.substitute(joint_model, values)(self.problem)
        own, common = found["own"], found["common"]
        root = None if own["root"] is None else jnp.vstack([own["root"], common["root"]])
        f = found["f"].sample(jax.random.fold_in(key, 2**31)).T
        return ReferenceState(found["params"], own["h"], common["h"], f, root, with_key(hamiltonian, None))

    def init(self, *, key: Array) -> ReferenceState:
        problem, factors = self.problem, self.problem.factors
        rough = {
            "loadings": (self.centre.coefficients / problem.prior_sd)[:, :factors],
            "constant": self.centre.coefficients[:, -1],
        }
        seeded, scatter = numpyro.handlers.seed(joint_model, key), numpyro.infer.init_to_uniform(radius=0.5)
        sites = numpyro.handlers.trace(numpyro.handlers.substitute(seeded, substitute_fn=scatter)).get_trace(problem)
        values = {name: s["value"] for name, s in sites.items() if s["type"] == "sample" and not s["is_observed"]}
        if "series/mu" in values:
            rough["series/mu"] = problem.series.intervals["mu"].admit(self.centre.levels - problem.mu_origin)
        values |= {name: value for name, value in rough.items() if name in values}
        position = util.unconstrain_fn(joint_model, (problem,), {}, values)
        return self._state(self._kernel(position, key)[0], key)

    def step(self, key: Array, state: ReferenceState) -> tuple[ReferenceState, NutsInfo]:
        moved = self._kernel(state.hamiltonian.z, key)[1](with_key(state.hamiltonian, key))
        figures = (figure.astype(float) for figure in (moved.accept_prob, moved.diverging, moved.num_steps))
        return self._state(moved, key), NutsInfo(*figures)


def reference_sampler(
    y: np.ndarray, model: FactorModel, priors: FactorPriors | None, warmup: int, names: Sequence[str] | None = None
) -> FactorSampler:
    """The reference sampler of a table [T, m]."""
    problem = build_problem(y, model, priors, names, plain)
    return FactorSampler(Reference(problem, rough_fit(problem), warmup), LastDate.of(problem))
