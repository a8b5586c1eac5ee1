"""The choice of model."""

from dataclasses import dataclass

import jax

from svjax.errors import InputError, require_choice, require_count

_MOST_LAGS = 10_000


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class Model:
    """A stochastic volatility model.

        y[t]     = x[t]'b + exp(h[t] / 2) e[t]
        h[t + 1] = mu + phi (h[t] - mu) + sigma n[t]

    Args:
        errors: "normal", or "t" for Student-t errors with unit variance and `nu` degrees of freedom.
        leverage: Whether today's return and tomorrow's volatility have a correlation `rho`.
        dynamics: "ar1", or "random-walk" for h[t + 1] = h[t] + sigma n[t].
        start: "stationary", or "estimated" for a parameter `h0` one step before the first date.
            The default is "stationary" for the AR(1); the random walk always estimates h0.
        constant: Whether the mean has a constant, `const`.
        ar: The number of lags of y in the mean, `ar1`, `ar2`, ...

    >>> Model(errors="t", leverage=True).parameters
    ('mu', 'phi', 'sigma', 'nu', 'rho')
    """

    errors: str = "normal"
    leverage: bool = False
    dynamics: str = "ar1"
    start: str | None = None
    constant: bool = False
    ar: int = 0

    def __post_init__(self) -> None:
        require_choice("errors", self.errors, ("normal", "t"))
        require_choice("dynamics", self.dynamics, ("ar1", "random-walk"))
        require_choice("start", self.start, (None, "stationary", "estimated"))
        require_choice("leverage", self.leverage, (False, True))
        require_choice("constant", self.constant, (False, True))
        object.__setattr__(self, "ar", require_count("ar", self.ar, least=0))
        if self.ar > _MOST_LAGS:
            raise InputError(f"ar={self.ar:,} is over the limit of {_MOST_LAGS:,} lags.")
        walks = self.dynamics == "random-walk"
        if walks and self.start == "stationary":
            raise InputError('A random walk has no stationary law. Use start="estimated" or dynamics="ar1".')
        object.__setattr__(self, "start", self.start or ("estimated" if walks else "stationary"))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, without the mean's coefficients."""
        reverts = self.dynamics == "ar1"
        used = {
            "mu": reverts,
            "phi": reverts,
            "sigma": True,
            "nu": self.errors == "t",
            "rho": self.leverage,
            "h0": self.start == "estimated",
        }
        return tuple(name for name, present in used.items() if present)

    @property
    def mean_terms(self) -> tuple[str, ...]:
        """The names of the constant and the lags' coefficients. Regressors follow them."""
        return ("const",) * self.constant + tuple(f"ar{lag}" for lag in range(1, self.ar + 1))

    def describe(self) -> str:
        """The model in a few words."""
        parts = ["AR(1) volatility" if self.dynamics == "ar1" else "random-walk volatility"]
        parts.append("Student-t errors" if self.errors == "t" else "normal errors")
        parts += ["leverage"] * self.leverage + ["a constant"] * self.constant
        return ", ".join(parts + [f"an AR({self.ar}) mean"] * (self.ar > 0))


_ENABLED_BY = {
    "nu": 'Model(errors="t") or --errors t',
    "rho": "Model(leverage=True) or --leverage",
    "h0": 'Model(start="estimated") or --start estimated',
    "const": "Model(constant=True) or --constant",
}


def lacking(subject: str, name: str, names: tuple[str, ...]) -> InputError:
    """The error for a parameter that isn't among the model's `names`."""
    remedy = f"Use {_ENABLED_BY[name]}." if name in _ENABLED_BY else f"It has {', '.join(names)}."
    return InputError(f"{subject} {name!r}, which this model lacks. {remedy}")
