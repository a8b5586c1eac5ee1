"""The model of one series written out in NumPyro. It shares no mathematics with the kernels, so each checks the other.

`users_model` hands it to a user, and `reference_sampler` runs NumPyro's own NUTS on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AffineTransform, Transform
from numpyro.primitives import _PYRO_STACK

from svjax.core.reference.sampler import ReferenceNuts, SiteValues
from svjax.core.reference.sites import (
    DATES,
    Stated,
    autoregression,
    log_scales,
    observe,
    plain,
    sample_parameter,
    standard_normal,
)
from svjax.errors import InputError, require_count
from svjax.messages import Option
from svjax.models.univariate.sampler.inputs import bind, with_series
from svjax.runtime.programs import STATIC
from svjax.volatility import Model, Params, Priors
from svjax.volatility.data import Data, design_matrix
from svjax.volatility.prior_numbers import is_traced
from svjax.volatility.space import ParameterSpace, log_masses
from svjax.volatility.spec import as_model
from svjax.volatility.start import rough_start

#: The arguments of `samplers.numpyro_model` that this model takes, beside its priors and y.
OPTIONS = ("x", "centred", "volatility_x")
_RESERVED_SITES = frozenset({"y", DATES, "noise", "tails"})
_START_SCATTER = 0.2


def log_variance(
    values: Mapping[str, Any], length: int, centred: bool, name: str = "h", noise_name: str = "noise"
) -> tuple[Array, Array]:
    """Declare a path's sites, given its parameters by name.

    Args:
        centred: Whether the latent site is the path itself. Otherwise it is the path's standard normal noise.
        name, noise_name: The names of those two sites.

    Returns:
        The path h [T], and the shocks [T - 1] that move each h[t] to h[t + 1].
    """
    phi = values.get("phi", 1.0)
    sigma = values["sigma"]
    intercept = values["mu"] * (1 - phi) if "mu" in values else values.get("intercept", 0.0)
    if "h0" in values:
        first_mean = intercept + phi * values["h0"]
        first_sd = jnp.hypot(sigma, phi * values["h0_sd"]) if "h0_sd" in values else sigma
    else:
        first_mean = intercept / (1 - phi)
        first_sd = sigma / jnp.sqrt(1 - phi**2)

    def path(noise: Array) -> Array:
        return autoregression(first_mean + first_sd * noise[0], phi, intercept + sigma * noise[1:])

    def log_density(h: Array) -> Array:
        later = dist.Normal(intercept + phi * h[:-1], sigma).log_prob(h[1:])
        return dist.Normal(first_mean, first_sd).log_prob(h[0]) + later.sum()

    if centred:
        h = numpyro.sample(
            name, Stated(log_density, lambda key: path(jax.random.normal(key, (length,))), (), (length,))
        )
        return h, (h[1:] - intercept - phi * h[:-1]) / sigma
    noise = standard_normal(noise_name, length)
    return numpyro.deterministic(name, path(noise)), noise[1:]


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
    scale = jnp.ones(length) if nu is None else jnp.exp(log_scales("tails", nu, length) / 2)
    # The last return's shock lies past the end of the path.
    rho = jnp.append(jnp.full(length - 1, values["rho"]), 0)
    return dist.Normal(scale * rho * jnp.append(shocks, 0), scale * jnp.sqrt(1 - rho**2))


def _with_gaps(law: dist.Distribution, lacks_mean: Any) -> Stated:
    """Return the law of a series [T] that may have missing values. Its draws are NaN on the dates that lack a mean."""

    def log_density(y: Array) -> Array:
        observed = ~jnp.isnan(y)
        return jnp.where(observed, law.log_prob(jnp.where(observed, y, 0)), 0)

    return Stated(log_density, lambda key: jnp.where(lacks_mean, jnp.nan, law.sample(key)), law.batch_shape)


class SeriesReferenceState(NamedTuple):
    """The state of one chain of the NumPyro reference: the parameters, the log variances h [T], and NumPyro's state."""

    params: Params
    h: Array
    hamiltonian: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesReference:
    """The `Reference` of one series. If `centred` its sites include h itself, and otherwise the shocks of h.

    Attributes:
        log_masses: The log of each prior's mass in its parameter's domain. NUTS doesn't need these constants.
        lacks_mean: Which dates [T] miss a lag or a regressor, if y is ever to be drawn.
    """

    space: ParameterSpace
    data: Data
    centred: bool = field(metadata=STATIC)
    log_masses: dict[str, Any] = field(default_factory=dict)
    lacks_mean: Any = False

    def joint_model(self) -> tuple[dict[str, Array], Array]:
        """Declare the parameters, the path and the returns. Return the parameters by name, and h [T]."""
        space, data, layout = self.space, self.data, self.space.layout
        if taken := _RESERVED_SITES.intersection(space.names):
            raise InputError(f"The NumPyro model has a site named {min(taken)!r} of its own. Rename that regressor.")
        values = _dependent_coefficients(space)
        for name in space.names:
            if name not in values:
                values[name] = sample_parameter(space, name, self.log_masses.get(name))
        h, shocks = log_variance(values, len(data.y), self.centred)

        mean = jnp.zeros_like(h)
        for j, name in enumerate(layout.coefficient_names):
            mean += values[name] * data.x[:, j]
        g = h
        for j, name in enumerate(layout.volatility_names):
            g = g + values[name] * data.w[:, j]
        volatility = jnp.exp(g / 2)
        if layout.model.in_mean:
            mean += values["premium"] * (volatility if layout.model.in_mean == "volatility" else volatility**2)

        skew = [_Skew(values["skew"], values.get("nu"))] if layout.model.skew else []
        returns = dist.TransformedDistribution(_errors(values, shocks), [*skew, AffineTransform(mean, volatility)])
        observe(_with_gaps(returns, self.lacks_mean), data.y)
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
    """Refuse a user's observation density, which the NumPyro reference can't state independently."""
    if model.observation is not None:
        remedy = Option("method", "transport"), " or ", Option("method", "nuts")
        raise InputError("The NumPyro reference has no custom density. Use ", *remedy, ".")


def reference_sampler(space: ParameterSpace, data: Data, warmup: int, centred: bool) -> ReferenceNuts:
    """Return NumPyro's NUTS on the reference of a series. The space's priors must have been made `plain`."""
    return ReferenceNuts(SeriesReference(space, data, centred), warmup)


class NumpyroModel:
    """A NumPyro model of a series, made by `samplers.numpyro_model`."""

    # These defaults serve pickles from earlier releases, which lack the attributes.
    _log_masses: Mapping[str, Any] = MappingProxyType({})
    _lacks_mean: Any = False

    def __init__(
        self, space: ParameterSpace, data: Data, centred: bool, log_masses: Mapping[str, Any], lacks_mean: Any
    ) -> None:
        self._space = space
        self._data = data
        self._centred = centred
        self._log_masses = log_masses
        self._lacks_mean = lacks_mean

    def __call__(self, y: Any = None, *, n: int | None = None) -> Array:
        """Declare the sites of the parameters, the path and the series.

        Args:
            y: Residuals [T], NaN where missing. By default they are the model's own series.
            n: In place of y, a number of dates that are all missing, so that the sites follow their prior.

        Returns:
            The log variances h [T].
        """
        if n is not None:
            if y is not None:
                raise InputError("Give the series y or its length n, not both.")
            y = np.full(require_count("n", n), np.nan)
        if y is None and self._data.y is None:
            raise InputError(
                "This model holds no data. Pass the series as y, here or to numpyro_model(). To draw one from the "
                "prior, pass its length as n."
            )
        data = with_series(self._space, self._data, y)
        data = data._replace(y=jnp.asarray(data.y))
        reference = SeriesReference(self._space, data, self._centred, dict(self._log_masses), self._lacks_mean)
        return reference.joint_model()[1]


def users_model(
    model: Model | None, priors: Priors | None, y: Any, x: Any = None, centred: bool = False, volatility_x: Any = None
) -> NumpyroModel:
    """Return the NumPyro model that `samplers.numpyro_model` gives for one series."""
    model = as_model(model)
    require_built_in(model)
    priors = Priors() if priors is None else priors
    y = y if y is None or is_traced(y) else np.asarray(y, float)
    space, data = bind(model, priors, y, x, volatility_x, density=plain)
    lacks_mean = data.x is not None and np.isnan(design_matrix(model, y, x)).any(axis=1)
    # A truncated prior's mass is a constant, which the density may omit, unless the prior depends on other sample
    # sites.
    masses = log_masses(space.layout, priors, data)
    masses = {name: mass for name, mass in masses.items() if _PYRO_STACK or is_traced(mass) or mass == 0}
    return NumpyroModel(space, data, centred, masses, lacks_mean)
