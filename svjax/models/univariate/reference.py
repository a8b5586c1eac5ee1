"""The model written out in NumPyro. It shares no mathematics with the kernels, so each checks the other."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AffineTransform, ExpTransform, Transform

from svjax.errors import InputError
from svjax.models.univariate.sampler.inputs import bind, with_series
from svjax.volatility import Model, Priors
from svjax.volatility.data import Data
from svjax.volatility.distributions import without_checks
from svjax.volatility.priors import Prior, as_numpyro
from svjax.volatility.space import ParameterSpace
from svjax.volatility.spec import as_model


def plain(prior: Prior) -> dist.Distribution:
    """The prior with NumPyro's own density."""
    return without_checks(as_numpyro(prior))


def sample_parameter(space: ParameterSpace, name: str) -> Array:
    """A draw from the parameter's prior, cut to the parameter's domain."""
    if name in space.fixed:
        return numpyro.deterministic(name, jnp.asarray(space.fixed[name]))
    interval = space.intervals[name]
    if interval.lower is None:
        support = constraints.real if interval.upper is None else constraints.less_than(interval.upper)
    elif interval.upper is None:
        support = constraints.greater_than(interval.lower)
    else:
        support = constraints.interval(interval.lower, interval.upper)
    return numpyro.sample(name, _Cut(space.priors[name], support))


class _Cut(dist.Distribution):
    """A prior on part of its support, not normalised again."""

    pytree_data_fields = ("prior", "_support")

    def __init__(self, prior: dist.Distribution, support: constraints.Constraint) -> None:
        self.prior, self._support = prior, support
        super().__init__(validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self._support

    def log_prob(self, value: Array) -> Array:
        return self.prior.log_prob(value)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """The first of many draws that lies inside, or NaN."""
        draws = self.prior.sample(key, (1000, *sample_shape))
        inside = self.support(draws)
        return jnp.where(inside.any(0), jnp.take_along_axis(draws, inside.argmax(0)[None], 0)[0], jnp.nan)


def _log_variance(p: Mapping[str, Any], length: int, centred: bool) -> tuple[Array, Array]:
    """The path h, and the shock n[t] that moves h[t] to h[t + 1]."""
    phi, sigma = p.get("phi", 1.0), p["sigma"]
    intercept = p["mu"] * (1 - phi) if "mu" in p else p.get("intercept", 0.0)
    if "h0" in p:
        first_mean, first_sd = intercept + phi * p["h0"], sigma
    else:
        first_mean, first_sd = intercept / (1 - phi), sigma / jnp.sqrt(1 - phi**2)

    if centred:
        h = numpyro.sample("h", dist.ImproperUniform(constraints.real, (), (length,)))
        numpyro.factor("h_first", dist.Normal(first_mean, first_sd).log_prob(h[0]))
        numpyro.factor("h_rest", dist.Normal(intercept + phi * h[:-1], sigma).log_prob(h[1:]).sum())
        return h, (h[1:] - intercept - phi * h[:-1]) / sigma

    noise = numpyro.sample("noise", dist.Normal().expand([length]).to_event(1))
    first = first_mean + first_sd * noise[0]
    _, rest = lax.scan(lambda h, push: (phi * h + push,) * 2, first, intercept + sigma * noise[1:])
    return numpyro.deterministic("h", jnp.append(first, rest)), noise[1:]


def _coefficients(space: ParameterSpace) -> dict[str, Array]:
    """Draws from a joint normal prior, each given those before it."""
    assert space.dependence is not None
    names, (mean, excess, _) = space.layout.coefficient_names, space.dependence
    precision = excess + jnp.diag(jnp.array([space.priors[name].scale for name in names]) ** -2)
    lower, found, deviates = jnp.linalg.cholesky(jnp.linalg.inv(precision)), {}, jnp.zeros(0)
    for j, name in enumerate(names):
        centre = mean[j] + lower[j, :j] @ deviates
        found[name] = numpyro.sample(name, dist.Normal(centre, lower[j, j]))
        deviates = jnp.append(deviates, (found[name] - centre) / lower[j, j])
    return found


class _Skew(Transform):
    """The sinh-arcsinh map, standardised by moments of its own finding."""

    domain = codomain = constraints.real

    def __init__(self, skew: Array, nu: Array | None) -> None:
        self.skew, self.nu = skew, nu
        angle = jnp.linspace(-30, 30, 601)
        symmetric = dist.Normal() if nu is None else dist.StudentT(nu, 0.0, jnp.sqrt((nu - 2) / nu))
        weights = jax.nn.softmax(symmetric.log_prob(jnp.sinh(angle)) + jnp.log(jnp.cosh(angle)))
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


def _errors(p: Mapping[str, Any], shock: Array) -> dist.Distribution:
    """The law of the symmetric errors, given the path's shocks."""
    length = shock.size + 1
    if "rho" not in p:
        law = dist.StudentT(p["nu"], 0.0, jnp.sqrt((p["nu"] - 2) / p["nu"])) if "nu" in p else dist.Normal()
        return law.expand([length])
    scale = jnp.ones(length)
    if "nu" in p:
        tau = dist.InverseGamma(p["nu"] / 2, (p["nu"] - 2) / 2)
        # log tau, over roughly its standard deviation, says little about nu. That lets nu move.
        spread = jnp.sqrt(2 / p["nu"])
        tails = dist.TransformedDistribution(tau, [ExpTransform().inv, AffineTransform(0.0, 1 / spread)])
        scale = jnp.exp(spread * numpyro.sample("tails", tails.expand([length]).to_event(1)) / 2)
    # The last return's shock lies past the end of the path.
    rho = jnp.append(jnp.full(length - 1, p["rho"]), 0)
    return dist.Normal(scale * rho * jnp.append(shock, 0), scale * jnp.sqrt(1 - rho**2))


def require_built_in(model: Model) -> None:
    """Refuse a user's observation, which has no second statement."""
    if model.observation is not None:
        raise InputError('The NumPyro reference has no custom density. Use method="transport" or method="nuts".')


def joint_model(space: ParameterSpace, data: Data, centred: bool) -> Array:
    """The parameters, the path and the returns."""
    if taken := {"y", "noise", "tails", "h_first", "h_rest"} & set(space.names):
        raise InputError(f"The NumPyro model has a site named {min(taken)!r} of its own. Rename that regressor.")
    layout, joint = space.layout, {} if space.dependence is None else _coefficients(space)
    p = {name: joint[name] if name in joint else sample_parameter(space, name) for name in space.names}
    length, observed = len(data.y), ~jnp.isnan(data.y)
    h, shock = _log_variance(p, length, centred)
    mean = sum((p[name] * data.x[:, j] for j, name in enumerate(layout.coefficient_names)), jnp.zeros_like(h))
    volatility = jnp.exp(sum((p[name] * data.w[:, j] for j, name in enumerate(layout.volatility_names)), h) / 2)
    if layout.model.in_mean:
        mean += p["premium"] * (volatility if layout.model.in_mean == "volatility" else volatility**2)
    skew = [_Skew(p["skew"], p.get("nu"))] if layout.model.skew else []
    returns = dist.TransformedDistribution(_errors(p, shock), [*skew, AffineTransform(mean, volatility)])
    numpyro.sample("y", returns.mask(observed).to_event(1), obs=jnp.where(observed, data.y, 0))
    return h


class NumpyroModel:
    """A NumPyro model of a series, made by `numpyro_model`."""

    def __init__(self, space: ParameterSpace, data: Data, centred: bool) -> None:
        self._space, self._data, self._centred = space, data, centred

    def __call__(self, y: Any = None) -> Array:
        """Declare the sites for the residuals y [T], or for the model's own series. Returns h."""
        if y is None and self._data.y is None:
            raise InputError("This model holds no data. Pass the series as y, here or to numpyro_model().")
        data = with_series(self._space, self._data, y)
        return joint_model(self._space, data._replace(y=jnp.asarray(data.y)), self._centred)


def numpyro_model(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: Any = None,
    x: Any = None,
    centred: bool = False,
    volatility_x: Any = None,
) -> NumpyroModel:
    """The model as a NumPyro callable, to run as it is or to call on residuals inside your own model.

    Its sites are the parameters, `h` and `y`. For several in one model, use `numpyro.handlers.scope`.

    Args:
        y, x, volatility_x: The series and its regressors. Without them, pass residuals to the callable.
        centred: Sample h itself. By default the path's shocks are sampled, which mixes better.
    """
    require_built_in(as_model(model))
    y = None if y is None else np.asarray(y, float)
    return NumpyroModel(*bind(model, priors, y, x, volatility_x, density=plain), centred)
