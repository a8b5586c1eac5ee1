"""One log variance as a latent site of a user's NumPyro model."""

import numpy as np
from jax import Array

from svjax.errors import InputError, require_count
from svjax.models.univariate.reference import log_variance
from svjax.volatility.params import Params

_FIELDS = ("mu", "phi", "sigma", "h0", "h0_sd")


def numpyro_latent(name: str, n: int, params: Params, *, centred: bool = False) -> Array:
    """Declare the log variances of n dates inside a NumPyro model, whose observations are yours to state.

    The site `name` holds the path. By default it is a deterministic one, made from the standard normal site
    `name_noise` [n]. Entry t + 1 of that noise is the shock that moves h from date t to the next, which a model with
    leverage ties to its error of date t.

    Args:
        name: The name of the path's site.
        n: The number of dates.
        params: The `Params` of the path, whose values may be traced: `mu`, `phi` and `sigma` for an AR(1), or `sigma`
            and `h0` for a random walk. With `h0`, an AR(1) starts from it. The fields that describe y are ignored.
        centred: Whether the path itself is the latent site. That mixes better only if the data pin down each date.

    Returns:
        The log variances h [n].

    Examples:
        >>> import jax, numpyro, numpyro.distributions as dist
        >>> def counts(y):
        ...     sigma = numpyro.sample("sigma", dist.HalfNormal(1.0))
        ...     h = numpyro_latent("h", len(y), Params(mu=1.0, phi=0.9, sigma=sigma))
        ...     numpyro.sample("y", dist.Poisson(jax.numpy.exp(h)).to_event(1), obs=y)
        >>> list(numpyro.handlers.trace(numpyro.handlers.seed(counts, 0)).get_trace(np.array([3, 0, 2])))
        ['sigma', 'h_noise', 'h', 'y']
    """
    if not isinstance(name, str):
        raise InputError(f'name must be the name of a site, such as "h", not {name!r}.')
    if not isinstance(params, Params):
        raise InputError(f"params must be an svjax.Params, such as Params(mu, phi, sigma), not {params!r}.")
    values = {field: value for field in _FIELDS if (value := getattr(params, field)) is not None}
    if "sigma" not in values or ("mu" in values) != ("phi" in values) or not {"phi", "h0"} & set(values):
        raise InputError("params needs mu, phi and sigma, or for a random walk only sigma and h0.")
    for field, value in values.items():
        if np.ndim(value):
            raise InputError(
                f"{field} must be a single number, not of shape {np.shape(value)}. For several paths, call this once "
                "for each, with a name of its own."
            )
    return log_variance(values, require_count("n", n), centred, name, f"{name}_noise")[0]
