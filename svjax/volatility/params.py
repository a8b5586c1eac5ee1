"""One value of the parameters."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
from jax.tree_util import GetAttrKey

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

_NAMED_ONLY = ("skew", "premium", "volatility_coefficients", "theta")
_STATIC = ("in_mean", "observation")


class _Entries(NamedTuple):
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
    """The parameters as a pytree. A field is None where the model lacks that feature.

    It unpacks as a tuple of the first eight fields, however many more there are.

    Attributes:
        mu, phi: The mean and persistence of h. None for the random walk.
        sigma: The standard deviation of h's shocks.
        nu: The degrees of freedom of Student-t errors.
        rho: The leverage correlation.
        h0: The value of h one step before the first date. None for a stationary start.
        coefficients: The mean's coefficients [K], in the order of the design matrix.
        h0_sd: If given, h0 is the mean of a normal start with this standard deviation.
        skew: The errors' asymmetry.
        premium, in_mean: The coefficient in the mean of the "volatility" or of the "variance".
        volatility_coefficients: Those of the log variance's regressors [J].
        observation, theta: A user's `Observation`, and its own parameters by name.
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
        """The fields that hold numbers, but for those after the eighth that are None."""
        return super()._asdict() | {name: value for name in _NAMED_ONLY if (value := vars(self)[name]) is not None}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**super()._asdict() | vars(self) | changes)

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
        children = [(GetAttrKey(name), getattr(self, name)) for name in self._fields + _NAMED_ONLY]
        return children, (self.in_mean, self.observation)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: Iterable[Any]) -> Self:
        return cls(**dict(zip(cls._fields + _NAMED_ONLY + _STATIC, (*children, *static), strict=True)))


def flat_fields(params: Params) -> dict[str, Any]:
    """The fields that aren't None, with an observation's own parameters among them."""
    fields = {name: value for name, value in params._asdict().items() if value is not None}
    theta = fields.pop("theta", {})
    return fields | {name: theta[name] for name in sorted(theta)}


#: Names that a regressor can't take, whatever the model.
RESERVED = frozenset({*Params._fields, "intercept", "sigma2", "beta", "h", "chain", "draw", "time"})
