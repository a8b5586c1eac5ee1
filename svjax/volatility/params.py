"""`Params`, the container of one value of a one-series model's parameters."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.tree_util import GetAttrKey
from jax.typing import DTypeLike

from svjax.errors import require_choice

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
#: The power of the variance that enters the mean.
IN_MEAN_POWERS = {"volatility": 0.5, "variance": 1.0}
#: Beyond this, volatility would typically change twelvefold from one date to the next.
ABSURD_SIGMA = 5.0

# The fields of `Params` outside its tuple: those that hold numbers, and those that are part of the pytree's structure.
_NAMED_ONLY = ("skew", "premium", "volatility_coefficients", "theta")
_STATIC = ("in_mean", "observation")


class _Entries(NamedTuple):
    """The eight fields that `Params` unpacks as."""

    mu: Any = None
    phi: Any = None
    sigma: Any = None
    nu: Any = None
    rho: Any = None
    h0: Any = None
    coefficients: Any = None
    h0_sd: Any = None


@jax.tree_util.register_pytree_with_keys_class
class Params(_Entries):
    """One value of the parameters, as a pytree. A field is None where the model lacks that feature.

    The kernels read the model from the fields that are set: `nu` gives Student-t errors, `rho` gives leverage, and
    so on. Each field is a single number unless a shape is given. The values aren't checked, so they may be traced.
    `Params` unpacks as a tuple of the first eight fields, however many more there are. The later ones are keywords.

    Attributes:
        mu: The mean of h. None for the random walk.
        phi: The persistence of h, between -1 and 1. None for the random walk.
        sigma: The standard deviation of h's shocks, per period.
        nu: The degrees of freedom of Student-t errors, above 2.
        rho: The leverage correlation, between today's error and the shock that moves h to the next date.
        h0: The value of h one step before the first date. None for a stationary start.
        coefficients: The mean's coefficients [K]: the constant, the lags and then the regressors.
        h0_sd: If given, h0 is the mean of a normal start with this standard deviation.
        skew: The errors' asymmetry, which is negative for a long left tail.
        premium: The coefficient of the volatility or of the variance in the mean.
        volatility_coefficients: The coefficients [J] of the log variance's regressors.
        theta: The own parameters of a user's observation, as a dict by name. The kernels take arrays in it too.
        in_mean: What the premium multiplies, "volatility" or "variance". It is static under `jit`.
        observation: A user's `Observation`, in place of the errors. It is static under `jit`.

    Examples:
        >>> params = Params(mu=-1.0, phi=0.95, sigma=0.25)
        >>> params._replace(nu=8.0).nu, params.rho
        (8.0, None)
    """

    skew: Any
    premium: Any
    volatility_coefficients: Any
    theta: Any
    in_mean: str
    observation: Any

    def __new__(
        cls,
        mu: Any = None,
        phi: Any = None,
        sigma: Any = None,
        nu: Any = None,
        rho: Any = None,
        h0: Any = None,
        coefficients: Any = None,
        h0_sd: Any = None,
        *,
        skew: Any = None,
        premium: Any = None,
        volatility_coefficients: Any = None,
        theta: Any = None,
        in_mean: str = "volatility",
        observation: Any = None,
    ) -> Self:
        require_choice("in_mean", in_mean, tuple(IN_MEAN_POWERS))
        params = super().__new__(cls, mu, phi, sigma, nu, rho, h0, coefficients, h0_sd)
        others = skew, premium, volatility_coefficients, theta, in_mean, observation
        vars(params).update(zip(_NAMED_ONLY + _STATIC, others, strict=True))
        return params

    def _asdict(self) -> dict[str, Any]:
        """Return the first eight fields by name, and any later field that holds numbers."""
        return super()._asdict() | {name: value for name in _NAMED_ONLY if (value := vars(self)[name]) is not None}

    def _replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, whether or not they are among the first eight."""
        fields = super()._asdict() | vars(self) | changes
        return type(self)(**fields)

    __replace__ = _replace

    @classmethod
    def _make(cls, entries: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*entries)

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and vars(self) == getattr(other, "__dict__", vars(self))

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Entries.__hash__

    def __repr__(self) -> str:
        return f"Params({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        """Take the parameters apart, as JAX's pytree protocol requires.

        Returns:
            A list of the fields that may hold numbers, each with its key, and a tuple of the static fields.
        """
        children = [(GetAttrKey(name), getattr(self, name)) for name in self._fields + _NAMED_ONLY]
        return children, (self.in_mean, self.observation)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: Iterable[Any]) -> Self:
        """Rebuild the parameters, as JAX's pytree protocol requires.

        Args:
            static: The static fields, as `tree_flatten_with_keys` returns them.
            children: The values of the other fields, in the same order.

        Returns:
            The `Params`.
        """
        return cls(**dict(zip(cls._fields + _NAMED_ONLY + _STATIC, (*children, *static), strict=True)))


def in_dtype(params: Params, dtype: DTypeLike) -> Params:
    """Return the parameters as JAX arrays of this dtype."""
    return jax.tree.map(lambda value: jnp.asarray(value, dtype), params)


def flat_fields(params: Params) -> dict[str, Any]:
    """Return the fields that aren't None by name, with an observation's own parameters among them."""
    fields = {name: value for name, value in params._asdict().items() if value is not None}
    theta = fields.pop("theta", {})
    return fields | {name: theta[name] for name in sorted(theta)}


#: Names that a regressor can't take, whatever the model.
RESERVED = frozenset({*Params._fields, "intercept", "sigma2", "beta", "h", "chain", "draw", "time"})
