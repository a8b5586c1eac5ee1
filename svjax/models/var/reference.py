"""The VAR written out in NumPyro. It shares no mathematics with the sampler, so each checks the other.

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
from jax import Array

from svjax.core.reference.sampler import ReferenceNuts, SiteValues, scattered_sites
from svjax.core.reference.sites import autoregression, plain, sample_parameter, standard_normal, unbounded
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.priors import DOMAINS
from svjax.models.var.space import Normals, VARSpace
from svjax.runtime.programs import STATIC
from svjax.volatility.layout import Layout
from svjax.volatility.params import Params
from svjax.volatility.priors import bounds, is_fixed
from svjax.volatility.space import Interval, ParameterSpace, build_space, cast

_MOST_FREE_SERIES = 6
# An outlier's multiplier is uniform on so many evenly spaced values in this range.
_MULTIPLIER_COUNT = 31
_MULTIPLIER_RANGE = (2, 20)
_START_RADIUS = 0.2
# A constant's prior is far wider than the data, so the coefficients start this much closer to their prior mean.
_START_SHRINKAGE = 1e-3


class _VARValues(NamedTuple):
    """What the sites determine: a state's fields, and each possible multiplier o [O] with its log odds [T, O]."""

    params: VARParams
    h: Array
    y: Array
    tightness: dict[str, Array]
    multipliers: Array
    log_odds: Array


class VARReferenceState(NamedTuple):
    """Where a chain of the reference is.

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
    """

    model: VAR = field(metadata=STATIC)
    y: Any
    x: Any
    gaps: Any
    space: VARSpace
    scalars: ParameterSpace
    shocks: list[ParameterSpace]

    def joint_model(self) -> _VARValues:
        """Declare the sites, and return what they determine."""
        tightness = {name: sample_parameter(self.scalars, name) for name in self.scalars.names}
        rate = tightness.pop("outlier_rate", None)
        volatility = self._volatility_parameters()
        y = self._filled_table()
        matrices, constant, slopes = self._coefficients(tightness)
        residuals = self._residuals(y, matrices, constant, slopes)
        impact = self._impact(tightness)
        h = _log_variances(volatility, len(residuals))

        multipliers, probabilities = _multiplier_prior(rate)
        sd = multipliers[:, None, None] * jnp.exp(h / 2)
        nu = volatility.get("nu")
        law = dist.Normal(0, sd) if nu is None else dist.StudentT(nu, 0, sd * jnp.sqrt(1 - 2 / nu))
        log_odds = jnp.log(probabilities) + law.log_prob(residuals @ impact.T).sum(axis=2).T
        numpyro.factor("y", jnp.sum(jax.nn.logsumexp(log_odds, axis=1) + jnp.linalg.slogdet(impact)[1]))
        params = VARParams(matrices, impact, Params(**volatility), constant, slopes, rate)
        return _VARValues(params, h.T, y, tightness, multipliers, log_odds)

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

    def _volatility_parameters(self) -> dict[str, Any]:
        """Declare the parameters of the shocks' log variances, and return each of them [n] by name."""
        by_shock = []
        for place, shock in enumerate(self.shocks):
            with numpyro.handlers.scope(prefix=str(place)):
                by_shock.append({name: sample_parameter(shock, name) for name in shock.names})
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
        missing = mean + sd * unbounded("gaps", len(row))
        # The first rows have no equation of their own, so a gap in them needs a prior.
        numpyro.factor("presample", dist.Normal(mean, sd).mask(row < self.model.lags).log_prob(missing).sum())
        return y.at[row, column].set(missing)

    def _coefficients(self, tightness: dict[str, Array]) -> tuple[Array, Array | None, Array | None]:
        """Declare the coefficients. Return the lags' matrices [lags, n, n], any constant [n] and any slopes [n, K]."""
        prior = self.space.coefficients
        size, lags = len(self.shocks), self.model.lags
        terms = prior.mean + _prior_sd(prior, tightness) * standard_normal("coefficients", *prior.mean.shape)
        matrices = jnp.stack([terms[:, lag * size : (lag + 1) * size] for lag in range(lags)])
        constant = terms[:, lags * size] if self.model.constant else None
        slopes = None if self.x is None else terms[:, -self.x.shape[1] :]
        return matrices, constant, slopes

    def _residuals(self, y: Array, matrices: Array, constant: Array | None, slopes: Array | None) -> Array:
        """Return the residuals u [T, n] of the series y [lags + T, n]."""
        lags = self.model.lags
        of_lags = sum(y[lags - 1 - lag : -1 - lag] @ matrices[lag].T for lag in range(lags))
        of_others = (0 if constant is None else constant) + (0 if slopes is None else self.x @ slopes.T)
        return y[lags:] - of_lags - of_others

    def _impact(self, tightness: dict[str, Array]) -> Array:
        """Declare B [n, n], and return it."""
        size = len(self.shocks)
        prior = self.space.impact
        if self.model.impact == "triangular":
            return jnp.eye(size) + jnp.tril(_prior_sd(prior, tightness) * standard_normal("impact", size, size), -1)
        # NUTS can't cross from one labelling of the shocks to another. Under the prior's average over all labellings
        # these are alike, and whatever is identified has the same posterior.
        impact = (jnp.eye(size) + unbounded("impact", size, size)) / self.space.scale
        law = dist.Normal(prior.mean, _prior_sd(prior, tightness))
        in_place = jnp.logaddexp(*(law.log_prob(sign * impact[:, None]).sum(axis=-1) for sign in (1, -1)))
        orders = np.array(list(itertools.permutations(range(size))))
        numpyro.factor("labellings", jax.nn.logsumexp(in_place[orders, np.arange(size)].sum(axis=1)))
        return impact


def _scalar_space(layout: Layout, space: VARSpace) -> ParameterSpace:
    """Return the priors of each tightness and of the outlier rate, in the form that `sample_parameter` takes."""
    free = {name: prior for name, prior in space.scalars.items() if not is_fixed(prior)}
    fixed = {name: value for name, value in space.scalars.items() if name not in free}
    intervals = {name: Interval.between(*bounds(DOMAINS[name], prior)) for name, prior in free.items()}
    priors = {name: plain(prior) for name, prior in free.items()}
    return ParameterSpace(tuple(space.scalars), layout, fixed, intervals, priors, {}, {})


def reference_sampler(model: VAR, space: VARSpace, y: np.ndarray, x: np.ndarray | None, warmup: int) -> ReferenceNuts:
    """Return NumPyro's NUTS on the reference of the series y [lags + T, n], with the regressors x [T, K]."""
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
    return ReferenceNuts(VARReference(model, np.nan_to_num(y), x, np.nonzero(np.isnan(y)), *priors), warmup)
