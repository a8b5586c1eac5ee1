"""The VAR written out in NumPyro, and NumPyro's own NUTS on it. It shares no mathematics with the sampler.

The outliers are summed out, and the missing values are parameters. It serves small tables only.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.infer import hmc, util

from svjax.errors import InputError
from svjax.models.univariate.reference import plain, sample_parameter
from svjax.models.univariate.reference_sampler import TARGET_ACCEPTANCE, with_key
from svjax.models.univariate.sampler.nuts import NutsInfo
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.priors import DOMAINS
from svjax.models.var.space import Normals, VARSpace
from svjax.runtime.programs import STATIC
from svjax.volatility.layout import Layout
from svjax.volatility.params import Params
from svjax.volatility.priors import bounds, is_fixed
from svjax.volatility.space import Interval, ParameterSpace, build_space, cast

_MOST_FREE_SERIES = 6


class ReferenceState(NamedTuple):
    params: VARParams
    h: Array
    y: Array
    outliers: Array
    tightness: dict[str, Array]
    hamiltonian: Any = None


def _standard(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def _unbounded(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))


def _sd(prior: Normals, scalars: dict[str, Array]) -> Array:
    factors = (jnp.where(members > 0, scalars[name], 1) for name, members in prior.groups.items())
    return jnp.sqrt(jnp.prod(jnp.stack([prior.variance, *factors]), axis=0))


def _log_variances(p: dict[str, Array], length: int) -> Array:
    """The paths [T, n]."""
    noise = p["sigma"] * _standard("noise", length, len(p["sigma"]))
    if "h0" in p:
        return p["h0"] + jnp.cumsum(noise, axis=0)
    first = noise[0] / jnp.sqrt(1 - p["phi"] ** 2)
    return p["mu"] + jnp.vstack([first, lax.scan(lambda x, shock: (p["phi"] * x + shock,) * 2, first, noise[1:])[1]])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reference:
    """NumPyro's NUTS as an init/step pair. `gaps` are the rows and columns of the missing values."""

    model: VAR = field(metadata=STATIC)
    warmup: int = field(metadata=STATIC)
    y: Any
    x: Any
    gaps: Any
    space: VARSpace
    scalars: ParameterSpace
    shocks: list[ParameterSpace]

    def _impact(self, scalars: dict[str, Array]) -> Array:
        size, prior = len(self.shocks), self.space.impact
        if self.model.impact == "triangular":
            return jnp.eye(size) + jnp.tril(_sd(prior, scalars) * _standard("impact", size, size), -1)
        # NUTS can't cross from one labelling of the shocks to another. Under the prior's average over all labellings
        # these are alike, and whatever is identified has the same posterior.
        impact, law = (
            (jnp.eye(size) + _unbounded("impact", size, size)) / self.space.scale,
            dist.Normal(prior.mean, _sd(prior, scalars)),
        )
        in_place = jnp.logaddexp(*(law.log_prob(sign * impact[:, None]).sum(axis=-1) for sign in (1, -1)))
        orders = np.array(list(itertools.permutations(range(size))))
        numpyro.factor("labellings", jax.nn.logsumexp(in_place[orders, np.arange(size)].sum(axis=1)))
        return impact

    def joint_model(self) -> tuple[ReferenceState, Array]:
        """Declare the sites. Returns the state with each possible o in place of the outliers, and their log odds."""
        model, space, size, lags = self.model, self.space, len(self.shocks), self.model.lags
        scalars, shocks = {name: sample_parameter(self.scalars, name) for name in self.scalars.names}, []
        for place, own in enumerate(self.shocks):
            with numpyro.handlers.scope(prefix=str(place)):
                shocks.append({name: sample_parameter(own, name) for name in own.names})
        p: dict[str, Any] = {name: jnp.stack([own[name] for own in shocks]) for name in shocks[0]}
        if "intercept" in p:
            p["mu"] = p.pop("intercept") / (1 - p["phi"])
        y, (row, column) = jnp.asarray(self.y), self.gaps
        if len(row):
            mean, sd = (jnp.asarray(part)[column] for part in space.presample)
            y = y.at[row, column].set(values := mean + sd * _unbounded("gaps", len(row)))
            numpyro.factor("presample", dist.Normal(mean, sd).mask(row < lags).log_prob(values).sum())

        prior = space.coefficients
        terms = prior.mean + _sd(prior, scalars) * _standard("coefficients", *prior.mean.shape)
        matrices = jnp.stack([terms[:, lag * size : (lag + 1) * size] for lag in range(lags)])
        constant = terms[:, lags * size] if model.constant else None
        slopes = None if self.x is None else terms[:, -self.x.shape[1] :]
        u = y[lags:] - sum(y[lags - 1 - lag : -1 - lag] @ matrices[lag].T for lag in range(lags))
        u -= (0 if constant is None else constant) + (0 if slopes is None else self.x @ slopes.T)

        impact, h, rate = self._impact(scalars), _log_variances(p, len(u)), scalars.pop("outlier_rate", None)
        sizes = jnp.ones(1) if rate is None else jnp.append(1, jnp.linspace(2, 20, 31))
        odds = jnp.ones(1) if rate is None else jnp.append(1 - rate, jnp.full(31, rate / 31))
        sd = sizes[:, None, None] * jnp.exp(h / 2)
        law = dist.StudentT(p["nu"], 0, sd * jnp.sqrt(1 - 2 / p["nu"])) if "nu" in p else dist.Normal(0, sd)
        log_odds = jnp.log(odds) + law.log_prob(u @ impact.T).sum(axis=2).T
        numpyro.factor("y", jnp.sum(jax.nn.logsumexp(log_odds, axis=1) + jnp.linalg.slogdet(impact)[1]))
        return ReferenceState(
            VARParams(matrices, impact, Params(**p), constant, slopes, rate), h.T, y, sizes, scalars
        ), log_odds

    def _kernel(self, position: dict[str, Array], key: Array) -> tuple[Any, Any]:
        """A first state, and the step, which NumPyro sets up only while it makes that state."""
        start, step = hmc.hmc(lambda position: util.potential_energy(self.joint_model, (), {}, position))
        return start(position, self.warmup, target_accept_prob=TARGET_ACCEPTANCE, rng_key=key), step

    def _state(self, hamiltonian: Any, key: Array) -> ReferenceState:
        values = util.constrain_fn(self.joint_model, (), {}, hamiltonian.z)
        state, log_odds = numpyro.handlers.substitute(self.joint_model, values)()
        outliers = state.outliers[jax.random.categorical(jax.random.fold_in(key, 2**31), log_odds)]
        return state._replace(outliers=outliers, hamiltonian=with_key(hamiltonian, None))

    def init(self, *, key: Array) -> ReferenceState:
        seeded, scatter = numpyro.handlers.seed(self.joint_model, key), numpyro.infer.init_to_uniform(radius=0.2)
        sites = numpyro.handlers.trace(numpyro.handlers.substitute(seeded, substitute_fn=scatter)).get_trace()
        values = {name: s["value"] for name, s in sites.items() if s["type"] == "sample" and not s["is_observed"]}
        values["coefficients"] *= 1e-3  # A constant's prior is far wider than the data.
        for place, own in enumerate(self.shocks):
            for name in own.free_among("mu", "h0"):
                values[f"{place}/{name}"] = own.intervals[name].admit(2 * jnp.log(self.space.scale[place]))
        return self._state(self._kernel(util.unconstrain_fn(self.joint_model, (), {}, values), key)[0], key)

    def step(self, key: Array, state: ReferenceState) -> tuple[ReferenceState, NutsInfo]:
        moved = self._kernel(state.hamiltonian.z, key)[1](with_key(state.hamiltonian, key))
        figures = (figure.astype(float) for figure in (moved.accept_prob, moved.diverging, moved.num_steps))
        return self._state(moved, key), NutsInfo(*figures)


def reference_sampler(model: VAR, space: VARSpace, y: np.ndarray, x: np.ndarray | None, warmup: int) -> Reference:
    """The reference sampler of the series y [lags + T, n] and the regressors x [T, K]."""
    if model.impact == "free" and y.shape[1] > _MOST_FREE_SERIES:
        raise InputError(
            f'With impact="free" the NumPyro reference sums over every order of the shocks, so it serves up to '
            f'{_MOST_FREE_SERIES} series. Check fewer, or use impact="triangular".'
        )
    layout, free = Layout(model.component), {name: p for name, p in space.scalars.items() if not is_fixed(p)}
    fixed = {name: value for name, value in space.scalars.items() if name not in free}
    intervals = {name: Interval.between(*bounds(DOMAINS[name], prior)) for name, prior in free.items()}
    priors = {name: plain(prior) for name, prior in free.items()}
    scalars = ParameterSpace(tuple(space.scalars), layout, fixed, intervals, priors, {}, {})
    shocks = [build_space(layout, own, None, plain) for own in space.volatility]
    numbers = cast((space._replace(scalars={}, volatility=[]), scalars, shocks), float)
    return Reference(model, warmup, np.nan_to_num(y), x, np.nonzero(np.isnan(y)), *numbers)
