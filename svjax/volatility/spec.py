"""The choice of model."""

from dataclasses import dataclass

import jax

from svjax.errors import InputError, require_choice, require_count
from svjax.volatility.base import JointModel
from svjax.volatility.observation import Observation
from svjax.volatility.params import IN_MEAN_POWERS

_MOST_LAGS = 10_000


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class Model:
    """A stochastic volatility model.

        y[t]     = x[t]'b + premium m[t] + exp(g[t] / 2) e[t],    g[t] = h[t] + w[t]'c
        h[t + 1] = mu + phi (h[t] - mu) + sigma n[t]

    Args:
        errors: "normal", or "t" for Student-t errors with unit variance and `nu` degrees of freedom.
        leverage: Whether today's return and tomorrow's volatility have a correlation `rho`.
        dynamics: "ar1", or "random-walk" for h[t + 1] = h[t] + sigma n[t].
        start: "stationary", or "estimated" for a parameter `h0` one step before the first date.
            The default is "stationary" for the AR(1); the random walk always estimates h0.
        constant: Whether the mean has a constant, `const`.
        ar: The number of lags of y in the mean, `ar1`, `ar2`, ...
        skew: Whether the errors are asymmetric. The parameter `skew` is negative for a long left tail.
        in_mean: "volatility" for m = exp(g / 2) in the mean, or "variance" for m = exp(g), times a `premium`.
        observation: Your own `Observation`, the law of y given g, in place of exp(g / 2) e.

    >>> Model(errors="t", leverage=True).parameters
    ('mu', 'phi', 'sigma', 'nu', 'rho')
    """

    errors: str = "normal"
    leverage: bool = False
    dynamics: str = "ar1"
    start: str | None = None
    constant: bool = False
    ar: int = 0
    skew: bool = False
    in_mean: str | None = None
    observation: Observation | None = None

    def __post_init__(self) -> None:
        require_choice("errors", self.errors, ("normal", "t"))
        require_choice("dynamics", self.dynamics, ("ar1", "random-walk"))
        require_choice("start", self.start, (None, "stationary", "estimated"))
        require_choice("leverage", self.leverage, (False, True))
        require_choice("constant", self.constant, (False, True))
        require_choice("skew", self.skew, (False, True))
        require_choice("in_mean", self.in_mean, (None, *IN_MEAN_POWERS))
        if not isinstance(self.observation, Observation | None):
            raise InputError(f"observation must be an svjax.Observation(log_density), not {self.observation!r}.")
        if self.observation is not None and (self.errors == "t" or self.skew or self.leverage):
            raise InputError(
                "An observation replaces the errors, which t errors, skew and leverage describe. Leave those options "
                "out, and write the tails and the skew into its density."
            )
        object.__setattr__(self, "ar", require_count("ar", self.ar, least=0))
        if self.ar > _MOST_LAGS:
            raise InputError(f"ar={self.ar:,} is over the limit of {_MOST_LAGS:,} lags.")
        walks = self.dynamics == "random-walk"
        if walks and self.start == "stationary":
            raise InputError('A random walk has no stationary law. Use start="estimated" or dynamics="ar1".')
        object.__setattr__(self, "start", self.start or ("estimated" if walks else "stationary"))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, without the regressors' coefficients."""
        reverts = self.dynamics == "ar1"
        used = {
            "mu": reverts,
            "phi": reverts,
            "sigma": True,
            "nu": self.errors == "t",
            "rho": self.leverage,
            "h0": self.start == "estimated",
            "skew": self.skew,
            "premium": self.in_mean,
        }
        own = () if self.observation is None else self.observation.internals
        return (*(name for name, present in used.items() if present), *own)

    @property
    def mean_terms(self) -> tuple[str, ...]:
        """The names of the constant and the lags' coefficients. Regressors follow them."""
        return ("const",) * self.constant + tuple(f"ar{lag}" for lag in range(1, self.ar + 1))

    def describe(self) -> str:
        """The model in a few words."""
        parts = ["AR(1)" if self.dynamics == "ar1" else "random-walk"]
        if self.observation is None:
            errors = "skewed " * self.skew + ("Student-t errors" if self.errors == "t" else "normal errors")
            parts = [f"{parts[0]} volatility", errors]
        else:
            parts = [f"{parts[0]} latent state", f"{self.observation.name or 'a custom'} density"]
        parts += ["leverage"] * self.leverage + [f"{self.in_mean} in the mean"] * bool(self.in_mean)
        parts += ["a constant"] * self.constant
        return ", ".join(parts + [f"an AR({self.ar}) mean"] * (self.ar > 0))


_ENABLED_BY = {
    "nu": 'Model(errors="t") or --errors t',
    "rho": "Model(leverage=True) or --leverage",
    "h0": 'Model(start="estimated") or --start estimated',
    "skew": "Model(skew=True) or --skew",
    "premium": 'Model(in_mean="volatility") or --in-mean volatility',
    "const": "Model(constant=True) or --constant",
}


def lacking(subject: str, name: str, names: tuple[str, ...]) -> InputError:
    """The error for a parameter that isn't among the model's `names`."""
    remedy = f"Use {_ENABLED_BY[name]}." if name in _ENABLED_BY else f"It has {', '.join(names)}."
    if str(name).startswith("vol_") and not any(own.startswith("vol_") for own in names):
        remedy = "Give its regressor as volatility_x (--volatility-x)."
    return InputError(f"{subject} {name!r}, which this model lacks. {remedy}")


def beyond_the_mixture(model: Model) -> str | None:
    """A feature, if there is one, under which log y^2 is no longer h plus an independent error."""
    features = {"skew": model.skew, "volatility in the mean": model.in_mean, "custom density": model.observation}
    return next((name for name, used in features.items() if used), None)


def as_model(model: Model | None) -> Model:
    """The model of one series, by default the basic one."""
    if isinstance(model, JointModel):
        raise InputError(
            f"This call serves one series at a time, and a {type(model).__name__} describes several together. Use "
            "svjax.sample(table, model), or pass an svjax.Model."
        )
    if model is not None and not isinstance(model, Model):
        raise InputError(f'model must be an svjax.Model, such as Model(errors="t"), not {model!r}.')
    return Model() if model is None else model
