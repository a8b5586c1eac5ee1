"""The model of one series written out in NumPyro. It shares no mathematics with the kernels, so each checks the other.

`numpyro_model` hands it to a user, and `reference_sampler` runs NumPyro's own NUTS on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AffineTransform, ExpTransform, Transform

from svjax.core.reference.sampler import ReferenceNuts, SiteValues
from svjax.core.reference.sites import autoregression, plain, sample_parameter, standard_normal, unbounded
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.univariate.sampler.inputs import bind, with_series
from svjax.runtime.programs import STATIC
from svjax.volatility import Model, Params, Priors
from svjax.volatility.data import Data
from svjax.volatility.space import ParameterSpace
from svjax.volatility.spec import as_model
from svjax.volatility.start import rough_start

_RESERVED_SITES = frozenset({"y", "noise", "tails", "h_first", "h_rest"})
_START_SCATTER = 0.2


def _log_variance(values: Mapping[str, Any], length: int, centred: bool) -> tuple[Array, Array]:
    """Declare the path's sites. Return the path h [T], and the shocks [T - 1] that move each h[t] to h[t + 1]."""
    phi = values.get("phi", 1.0)
    sigma = values["sigma"]
    intercept = values["mu"] * (1 - phi) if "mu" in values else values.get("intercept", 0.0)
    if "h0" in values:
        first_mean = intercept + phi * values["h0"]
        first_sd = sigma
    else:
        first_mean = intercept / (1 - phi)
        first_sd = sigma / jnp.sqrt(1 - phi**2)

    if centred:
        h = unbounded("h", length)
        numpyro.factor("h_first", dist.Normal(first_mean, first_sd).log_prob(h[0]))
        numpyro.factor("h_rest", dist.Normal(intercept + phi * h[:-1], sigma).log_prob(h[1:]).sum())
        return h, (h[1:] - intercept - phi * h[:-1]) / sigma

    noise = standard_normal("noise", length)
    h = autoregression(first_mean + first_sd * noise[0], phi, intercept + sigma * noise[1:])
    return numpyro.deterministic("h", h), noise[1:]


def _dependent_coefficients(space: ParameterSpace) -> dict[str, Array]:
    """Declare the mean's coefficients under a joint normal prior, each given those before it. Return them by name."""
    if space.dependence is None:
        return {}
    names = space.layout.coefficient_names
    mean, excess, _ = space.dependence
    precision = excess + jnp.diag(jnp.array([space.priors[name].scale for name in names]) ** -2)
    lower = jnp.linalg.cholesky(jnp.linalg.inv(precision))
    coefficients = {}
    deviates = jnp.zeros(0)
    for j, name in enumerate(names):
        centre = mean[j] + lower[j, :j] @ deviates
        coefficients[name] = numpyro.sample(name, dist.Normal(centre, lower[j, j]))
        deviates = jnp.append(deviates, (coefficients[name] - centre) / lower[j, j])
    return coefficients


def _symmetric_law(nu: Array | None) -> dist.Distribution:
    """Return the law of an error with unit variance: Student's t with nu degrees of freedom, or else the normal."""
    return dist.Normal() if nu is None else dist.StudentT(nu, 0.0, jnp.sqrt((nu - 2) / nu))


class _Skew(Transform):
    """The sinh-arcsinh map that skews a symmetric error, standardised with a quadrature of its own."""

    domain = codomain = constraints.real

    def __init__(self, skew: Array, nu: Array | None) -> None:
        self.skew = skew
        self.nu = nu
        angle = jnp.linspace(-30, 30, 601)
        weights = jax.nn.softmax(_symmetric_law(nu).log_prob(jnp.sinh(angle)) + jnp.log(jnp.cosh(angle)))
        self.centre = weights @ jnp.sinh(angle + skew)
        # E sinh^2(angle + skew) is known, as E sinh^2(angle) is 1.
        self.spread = jnp.sqrt((3 * jnp.cosh(2 * skew) - 1) / 2 - self.centre**2)

    def __call__(self, u: Array) -> Array:
        return (jnp.sinh(jnp.arcsinh(u) + self.skew) - self.centre) / self.spread

    def _inverse(self, error: Array) -> Array:
        return jnp.sinh(jnp.arcsinh(self.centre + self.spread * error) - self.skew)

    def log_abs_det_jacobian(self, u: Array, error: Array, intermediates: Any = None) -> Array:
        return jnp.log(jnp.cosh(jnp.arcsinh(u) + self.skew) / self.spread) - 0.5 * jnp.log1p(u**2)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        names = ("skew", "nu", "centre", "spread")
        return tuple(getattr(self, name) for name in names), (names, {})


def _errors(values: Mapping[str, Any], shocks: Array) -> dist.Distribution:
    """Return the law of the symmetric errors [T], given the path's shocks [T - 1]."""
    length = shocks.size + 1
    nu = values.get("nu")
    if "rho" not in values:
        return _symmetric_law(nu).expand([length])
    scale = jnp.ones(length)
    if nu is not None:
        tau = dist.InverseGamma(nu / 2, (nu - 2) / 2)
        # log tau, over roughly its standard deviation, says little about nu. That lets nu move.
        spread = jnp.sqrt(2 / nu)
        tails = dist.TransformedDistribution(tau, [ExpTransform().inv, AffineTransform(0.0, 1 / spread)])
        scale = jnp.exp(spread * numpyro.sample("tails", tails.expand([length]).to_event(1)) / 2)
    # The last return's shock lies past the end of the path.
    rho = jnp.append(jnp.full(length - 1, values["rho"]), 0)
    return dist.Normal(scale * rho * jnp.append(shocks, 0), scale * jnp.sqrt(1 - rho**2))


class SeriesReferenceState(NamedTuple):
    """Where a chain of the reference is: the parameters, the log variances h [T], and NumPyro's own state."""

    params: Params
    h: Array
    hamiltonian: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesReference:
    """The `Reference` of one series. If `centred` its sites include h itself, and otherwise the shocks of h."""

    space: ParameterSpace
    data: Data
    centred: bool = field(metadata=STATIC)

    def joint_model(self) -> tuple[dict[str, Array], Array]:
        """Declare the parameters, the path and the returns. Return the parameters by name, and h [T]."""
        space, data, layout = self.space, self.data, self.space.layout
        if taken := _RESERVED_SITES.intersection(space.names):
            raise InputError(f"The NumPyro model has a site named {min(taken)!r} of its own. Rename that regressor.")
        dependent = _dependent_coefficients(space)
        values = {name: dependent[name] if name in dependent else sample_parameter(space, name) for name in space.names}
        h, shocks = _log_variance(values, len(data.y), self.centred)

        mean = jnp.zeros_like(h)
        for j, name in enumerate(layout.coefficient_names):
            mean += values[name] * data.x[:, j]
        log_variance = h
        for j, name in enumerate(layout.volatility_names):
            log_variance = log_variance + values[name] * data.w[:, j]
        volatility = jnp.exp(log_variance / 2)
        if layout.model.in_mean:
            mean += values["premium"] * (volatility if layout.model.in_mean == "volatility" else volatility**2)

        skew = [_Skew(values["skew"], values.get("nu"))] if layout.model.skew else []
        returns = dist.TransformedDistribution(_errors(values, shocks), [*skew, AffineTransform(mean, volatility)])
        observed = ~jnp.isnan(data.y)
        numpyro.sample("y", returns.mask(observed).to_event(1), obs=jnp.where(observed, data.y, 0))
        return values, h

    def start(self, key: Array) -> SiteValues:
        """Return rough values of the parameters, with a path that is scattered around a constant."""
        values, level = rough_start(self.space, self.data)
        scatter = _START_SCATTER * jax.random.normal(key, self.data.y.shape, self.data.y.dtype)
        path = {"h": level + scatter} if self.centred else {"noise": scatter}
        scales = {"tails": scatter} if {"nu", "rho"} <= set(self.space.names) else {}
        return values | path | scales

    def read_state(self, found: tuple[dict[str, Array], Array], key: Array, hamiltonian: Any) -> SeriesReferenceState:
        """Return the chain's state. Nothing is left to draw, so the key is unused."""
        values, h = found
        params = self.space.params({name: values[name] for name in self.space.free})
        return SeriesReferenceState(params, h, hamiltonian)


def require_built_in(model: Model) -> None:
    """Refuse a user's observation density, which has no second statement."""
    if model.observation is not None:
        remedy = Option("method", "transport"), " or ", Option("method", "nuts")
        raise InputError("The NumPyro reference has no custom density. Use ", *remedy, ".")


def reference_sampler(space: ParameterSpace, data: Data, warmup: int, centred: bool) -> ReferenceNuts:
    """Return NumPyro's NUTS on the reference of a series. The space's priors must have been made `plain`."""
    return ReferenceNuts(SeriesReference(space, data, centred), warmup)


class NumpyroModel:
    """A NumPyro model of a series, made by `numpyro_model`."""

    def __init__(self, space: ParameterSpace, data: Data, centred: bool) -> None:
        self._space = space
        self._data = data
        self._centred = centred

    def __call__(self, y: Any = None) -> Array:
        """Declare the sites for the residuals y [T], or for the model's own series. Return the log variances h [T]."""
        if y is None and self._data.y is None:
            raise InputError("This model holds no data. Pass the series as y, here or to numpyro_model().")
        data = with_series(self._space, self._data, y)
        _, h = SeriesReference(self._space, data._replace(y=jnp.asarray(data.y)), self._centred).joint_model()
        return h


def numpyro_model(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: Any = None,
    x: Any = None,
    centred: bool = False,
    volatility_x: Any = None,
) -> NumpyroModel:
    """Return the model as a NumPyro callable, to run as it is or to call on residuals inside your own model.

    Its sites are the parameters, `h` and `y`. For several in one model, use `numpyro.handlers.scope`.

    Args:
        model: By default the basic model.
        priors: By default `Priors()`.
        y: The series [T]. Without it, pass residuals to the callable.
        x: Regressors [T, K] of the mean.
        centred: Sample h itself. By default the path's shocks are sampled, which mixes better.
        volatility_x: Regressors [T, J] of the log variance.
    """
    require_built_in(as_model(model))
    y = None if y is None else np.asarray(y, float)
    return NumpyroModel(*bind(model, priors, y, x, volatility_x, density=plain), centred)
