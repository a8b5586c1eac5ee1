"""One value of the parameters."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

#: The open interval that each parameter lies in. Any other name may take any real value.
DOMAINS = {
    "phi": (-1.0, 1.0),
    "sigma": (0.0, math.inf),
    "sigma2": (0.0, math.inf),
    "h0_sd": (0.0, math.inf),
    "nu": (2.0, math.inf),
    "rho": (-1.0, 1.0),
}
REAL_LINE = (-math.inf, math.inf)


class Params(NamedTuple):
    """The parameters as a pytree. A field is None where the model lacks that feature.

    Attributes:
        mu, phi: The mean and persistence of h. None for the random walk.
        sigma: The standard deviation of h's shocks.
        nu: The degrees of freedom of Student-t errors.
        rho: The leverage correlation.
        h0: The value of h one step before the first date. None for a stationary start.
        coefficients: The mean's coefficients [K], in the order of the design matrix.
        h0_sd: If given, h0 is the mean of a normal start with this standard deviation.
    """

    mu: Any = None
    phi: Any = None
    sigma: Any = None
    nu: Any = None
    rho: Any = None
    h0: Any = None
    coefficients: Any = None
    h0_sd: Any = None


#: Names that a regressor can't take.
RESERVED = frozenset({*Params._fields, "intercept", "sigma2", "beta", "h", "chain", "draw", "time"})


def to_params(values: Mapping[str, Any], coefficient_names: tuple[str, ...] = ()) -> Params:
    """Gather named values. An `intercept`, mu (1 - phi), may stand in for mu."""
    fields = {name: values[name] for name in Params._fields if name in values}
    if "intercept" in values:
        fields["mu"] = values["intercept"] / (1 - values["phi"])
    if coefficient_names:
        fields["coefficients"] = jnp.stack([values[name] for name in coefficient_names])
    return Params(**fields)


def to_values(params: Params, names: tuple[str, ...], coefficient_names: tuple[str, ...]) -> dict[str, Any]:
    """The named values, the inverse of `to_params`. Fields may have leading axes."""

    def value(name: str) -> Any:
        if name in coefficient_names:
            return params.coefficients[..., coefficient_names.index(name)]
        return params.mu * (1 - params.phi) if name == "intercept" else getattr(params, name)

    return {name: value(name) for name in names}


#: Beyond this, volatility would typically change twelvefold from one date to the next.
ABSURD_SIGMA = 5.0
