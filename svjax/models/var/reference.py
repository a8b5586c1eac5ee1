"""The VAR written out in NumPyro. It shares no mathematics with the sampler, so each checks the other.

The outliers are summed out, and the missing values are parameters. It serves small tables only.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax

from svjax.core.reference.sampler import ReferenceNuts, SiteValues, scattered_sites
from svjax.core.reference.sites import (
    Stated,
    autoregression,
    observe,
    plain,
    record_params,
    sample_parameter,
    standard_normal,
)
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.priors import DOMAINS, VARPriors
from svjax.models.var.sampler.sampler import as_table
from svjax.models.var.space import Normals, VARSpace, build_var_space
from svjax.runtime.programs import STATIC
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.params import Params
from svjax.volatility.priors import bounds, is_fixed, is_improper, log_mass
from svjax.volatility.space import Interval, ParameterSpace, build_space, cast, log_masses

#: The arguments of `samplers.numpyro_model` that this model takes, beside its priors and y.
OPTIONS = ("x",)
_MOST_FREE_SERIES = 6
# An outlier's multiplier is uniform on this many evenly spaced values in this range.
_MULTIPLIER_COUNT = 31
_MULTIPLIER_RANGE = (2, 20)
_START_RADIUS = 0.2
# A constant's prior is far wider than the data, so the coefficients start this much closer to their prior mean.
_START_SHRINKAGE = 1e-3


class _VARValues(NamedTuple):
    """The quantities that NumPyro's sample sites determine, with each multiplier o [O] and its log odds [T, O]."""

    params: VARParams
    h: Array
    y: Array
    tightness: dict[str, Array]
    multipliers: Array
    log_odds: Array


class VARReferenceState(NamedTuple):
    """The state of one chain of the NumPyro reference.

    Attributes:
        params: The parameters.
        h: The shocks' log variances [n, T].
        y: The series [lags + T, n], with a draw in each gap.
        outliers: Each date's multiplier o [T].
        tightness: The priors' tightness, by name.
        hamiltonian: NumPyro's own state.
    """

    params: VARParams
    h: Array
    y: Array
    outliers: Array
    tightness: dict[str, Array]
    hamiltonian: Any


def _prior_sd(prior: Normals, tightness: dict[str, Array]) -> Array:
    """Return the prior's sds, once each group's tightness has multiplied the variances of its members."""
    factors = (jnp.where(members > 0, tightness[name], 1) for name, members in prior.groups.items())
    return jnp.sqrt(jnp.prod(jnp.stack([prior.variance, *factors]), axis=0))


def _log_variances(values: dict[str, Array], length: int) -> Array:
    """Declare the noise of the shocks' log variances, and return their paths [T, n]."""
    noise = values["sigma"] * standard_normal("noise", length, len(values["sigma"]))
    if "h0" in values:
        return values["h0"] + jnp.cumsum(noise, axis=0)
    first = noise[0] / jnp.sqrt(1 - values["phi"] ** 2)
    return values["mu"] + autoregression(first, values["phi"], noise[1:])


def _multiplier_prior(rate: Array | None) -> tuple[Array, Array]:
    """Return the values [O] that a date's multiplier o can take, and their probabilities at this rate of outliers."""
    if rate is None:
        return jnp.ones(1), jnp.ones(1)
    multipliers = jnp.append(1, jnp.linspace(*_MULTIPLIER_RANGE, _MULTIPLIER_COUNT))
    return multipliers, jnp.append(1 - rate, jnp.full(_MULTIPLIER_COUNT, rate / _MULTIPLIER_COUNT))


class _Equations(NamedTuple):
    """The law of the series [T, n], given the log variances h [T, n], the `presample` [lags, n] and any x [T, K]."""

    params: VARParams
    h: Array
    presample: Array
    x: Any

    def _exogenous(self) -> Array:
        """Return the part [T, n] of the means that the constants and the regressors make."""
        constant, slopes = self.params.constant, self.params.slopes
        of_regressors = jnp.zeros_like(self.h) if slopes is None else self.x @ slopes.T
        return of_regressors if constant is None else of_regressors + constant

    def _shock_law(self, multipliers: Array) -> dist.Distribution:
        """Return the law of the shocks [..., T, n] under these multipliers [..., T or 1, 1]."""
        sd = multipliers * jnp.exp(self.h / 2)
        nu = self.params.volatility.nu
        return dist.Normal(0, sd) if nu is None else dist.StudentT(nu, 0, sd * jnp.sqrt(1 - 2 / nu))

    def log_odds(self, y: Array) -> Array:
        """Return the joint log density [T, O] of each date's shocks and of each value of its multiplier."""
        lags = len(self.presample)
        whole = jnp.concatenate([self.presample, y])
        of_lags = sum(whole[lags - 1 - lag : -1 - lag] @ self.params.lags[lag].T for lag in range(lags))
        shocks = (y - of_lags - self._exogenous()) @ self.params.impact.T
        multipliers, probabilities = _multiplier_prior(self.params.outlier_rate)
        return jnp.log(probabilities) + self._shock_law(multipliers[:, None, None]).log_prob(shocks).sum(axis=2).T

    def log_density(self, y: Array) -> Array:
        """Return the log density [T] of each row of y given those before it."""
        return jax.nn.logsumexp(self.log_odds(y), axis=1) + jnp.linalg.slogdet(self.params.impact)[1]

    def draw(self, key: Array) -> Array:
        """Draw the series [T, n], each row from the drawn rows before it."""
        outlier_key, shock_key = jax.random.split(key)
        multipliers, probabilities = _multiplier_prior(self.params.outlier_rate)
        drawn = jax.random.choice(outlier_key, multipliers, (len(self.h), 1), p=probabilities)
        residuals = jnp.linalg.solve(self.params.impact, self._shock_law(drawn).sample(shock_key).T).T

        def advance(latest_first: Array, forcing: Array) -> tuple[Array, Array]:
            row = jnp.einsum("lij,lj->i", self.params.lags, latest_first) + forcing
            return jnp.concatenate([row[None], latest_first[:-1]]), row

        return lax.scan(advance, self.presample[::-1], self._exogenous() + residuals)[1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VARReference:
    """The `Reference` of a VAR.

    Attributes:
        y: The series [lags + T, n], with zero in each gap.
        x: The regressors [T, K], or None.
        gaps: The rows and the columns of the missing values.
        space: The priors of the coefficients, of B, and of the gaps in the first `lags` rows.
        scalars: The priors of each tightness and of the outlier rate.
        shocks: The priors of each shock's log variance.
        log_masses: The log of each prior's mass in its parameter's domain, by site. NUTS doesn't need them.
    """

    model: VAR = field(metadata=STATIC)
    y: Any
    x: Any
    gaps: Any
    space: VARSpace
    scalars: ParameterSpace
    shocks: list[ParameterSpace]
    log_masses: dict[str, Any] = field(default_factory=dict)

    def joint_model(self) -> _VARValues:
        """Declare NumPyro's sample sites, and return the quantities that they determine."""
        tightness = {name: self._parameter(self.scalars, name) for name in self.scalars.names}
        rate = tightness.pop("outlier_rate", None)
        volatility = self._volatility_parameters()
        y = self._filled_table()
        matrices, constant, slopes = self._coefficients(tightness)
        params = VARParams(matrices, self._impact(tightness), Params(**volatility), constant, slopes, rate)
        lags = self.model.lags
        h = _log_variances(volatility, len(y) - lags)
        equations = _Equations(params, h, y[:lags], self.x)
        observe(Stated(equations.log_density, equations.draw, h.shape[:1], h.shape[1:]), y[lags:])
        return _VARValues(params, h.T, y, tightness, _multiplier_prior(rate)[0], equations.log_odds(y[lags:]))

    def start(self, key: Array) -> SiteValues:
        """Return scattered values of the sites, with each log variance at the level of its series."""
        values = scattered_sites(self.joint_model, key, _START_RADIUS)
        values["coefficients"] *= _START_SHRINKAGE
        for place, shock in enumerate(self.shocks):
            for name in shock.free_among("mu", "h0"):
                values[f"{place}/{name}"] = shock.intervals[name].admit(2 * jnp.log(self.space.scale[place]))
        return values

    def read_state(self, found: _VARValues, key: Array, hamiltonian: Any) -> VARReferenceState:
        """Return the chain's state, with a draw of each date's multiplier."""
        outliers = found.multipliers[jax.random.categorical(key, found.log_odds)]
        return VARReferenceState(found.params, found.h, found.y, outliers, found.tightness, hamiltonian)

    def _parameter(self, space: ParameterSpace, name: str, prefix: str | None = None) -> Array:
        """Declare one parameter of a space, under the prefix of its shock if it has one, and return its value."""
        if prefix is None:
            return sample_parameter(space, name, self.log_masses.get(name))
        with numpyro.handlers.scope(prefix=prefix):
            return sample_parameter(space, name, self.log_masses.get(f"{prefix}/{name}"))

    def _volatility_parameters(self) -> dict[str, Any]:
        """Declare the parameters of the shocks' log variances, and return each of them [n] by name."""
        by_shock = [
            {name: self._parameter(shock, name, str(place)) for name in shock.names}
            for place, shock in enumerate(self.shocks)
        ]
        values = {name: jnp.stack([own[name] for own in by_shock]) for name in by_shock[0]}
        if "intercept" in values:
            values["mu"] = values.pop("intercept") / (1 - values["phi"])
        return values

    def _filled_table(self) -> Array:
        """Declare the missing values, and return the series [lags + T, n] with them in place."""
        y = jnp.asarray(self.y)
        row, column = self.gaps
        if not len(row):
            return y
        mean, sd = (jnp.asarray(part)[column] for part in self.space.presample)
        # The first rows have no equation of their own, so a gap in them needs a prior. The site y scores the others.
        standard = numpyro.sample("gaps", dist.Normal().expand([len(row)]).mask(row < self.model.lags).to_event(1))
        return y.at[row, column].set(mean + sd * standard)

    def _coefficients(self, tightness: dict[str, Array]) -> tuple[Array, Array | None, Array | None]:
        """Declare the coefficients. Return the lags' matrices [lags, n, n], any constant [n] and any slopes [n, K]."""
        prior = self.space.coefficients
        size, lags = len(self.shocks), self.model.lags
        terms = prior.mean + _prior_sd(prior, tightness) * standard_normal("coefficients", *prior.mean.shape)
        matrices = jnp.stack([terms[:, lag * size : (lag + 1) * size] for lag in range(lags)])
        constant = terms[:, lags * size] if self.model.constant else None
        slopes = None if self.x is None else terms[:, -self.x.shape[1] :]
        return matrices, constant, slopes

    def _impact(self, tightness: dict[str, Array]) -> Array:
        """Declare B [n, n], and return it."""
        size = len(self.shocks)
        prior = self.space.impact
        if self.model.impact == "triangular":
            return jnp.eye(size) + jnp.tril(_prior_sd(prior, tightness) * standard_normal("impact", size, size), -1)
        # NUTS can't cross from one labelling of the shocks to another. Averaging the prior over all labellings makes
        # them equivalent, and leaves the posterior of every identified quantity unchanged.
        scale = self.space.scale
        law = dist.Normal(prior.mean * scale, _prior_sd(prior, tightness) * scale)
        orders = np.array(list(itertools.permutations(range(size))))

        def log_density(change: Array) -> Array:
            rows = jnp.eye(size) + change
            in_place = jnp.logaddexp(*(law.log_prob(sign * rows[:, None]).sum(axis=-1) for sign in (1, -1)))
            return jax.nn.logsumexp(in_place[orders, np.arange(size)].sum(axis=1)) - np.log(2**size * len(orders))

        def draw(key: Array) -> Array:
            keys = jax.random.split(key, 3)
            rows = jax.random.rademacher(keys[0], (size, 1)) * law.sample(keys[1])
            return jax.random.permutation(keys[2], rows) - jnp.eye(size)

        return (jnp.eye(size) + numpyro.sample("impact", Stated(log_density, draw, (), (size, size)))) / scale


def _scalar_space(layout: Layout, space: VARSpace) -> ParameterSpace:
    """Return the priors of each tightness and of the outlier rate, in the form that `sample_parameter` takes."""
    free = {name: prior for name, prior in space.scalars.items() if not is_fixed(prior)}
    fixed = {name: value for name, value in space.scalars.items() if name not in free}
    intervals = {name: Interval.between(*bounds(DOMAINS[name], prior)) for name, prior in free.items()}
    priors = {name: plain(prior) for name, prior in free.items()}
    return ParameterSpace(tuple(space.scalars), layout, fixed, intervals, priors, {}, {})


def _reference(model: VAR, space: VARSpace, y: np.ndarray, x: np.ndarray | None) -> VARReference:
    """Return the reference of the series y [lags + T, n], with the regressors x [T, K]."""
    if model.impact == "free" and y.shape[1] > _MOST_FREE_SERIES:
        raise InputError(
            "With ",
            Option("impact", "free"),
            f" the NumPyro reference sums over every order of the shocks, so it serves up to {_MOST_FREE_SERIES} "
            "series. Check fewer, or use ",
            Option("impact", "triangular"),
            ".",
        )
    layout = Layout(model.component)
    shocks = [build_space(layout, priors, None, plain) for priors in space.volatility]
    priors = cast((space._replace(scalars={}, volatility=[]), _scalar_space(layout, space), shocks), float)
    return VARReference(model, np.nan_to_num(y), x, np.nonzero(np.isnan(y)), *priors)


def reference_sampler(model: VAR, space: VARSpace, y: np.ndarray, x: np.ndarray | None, warmup: int) -> ReferenceNuts:
    """Return NumPyro's NUTS on the reference of the series y [lags + T, n], with the regressors x [T, K]."""
    return ReferenceNuts(_reference(model, space, y, x), warmup)


def _declare(reference: VARReference) -> Array:
    """Declare the sample sites, record the parameters as deterministic sites, and return the shocks' h [n, T]."""
    found = reference.joint_model()
    fields = found.params._asdict()
    volatility = fields.pop("volatility")._asdict()
    record_params(fields | volatility)
    return numpyro.deterministic("h", found.h)


def users_model(model: VAR, priors: VARPriors | None, y: Any, x: Any = None) -> Callable[[], Array]:
    """Return the NumPyro model function that `samplers.numpyro_model` gives for a VAR."""
    table, regressors = as_table(model, y, x)
    space = build_var_space(model, priors, table, regressors, column_names(y))
    masses = {
        name: log_mass(name, DOMAINS[name], prior)
        for name, prior in space.scalars.items()
        if not (is_fixed(prior) or is_improper(prior))
    }
    for place, own in enumerate(space.volatility):
        masses |= {f"{place}/{name}": mass for name, mass in log_masses(Layout(model.component), own, None).items()}
    return partial(_declare, replace(_reference(model, space, table, regressors), log_masses=masses))
