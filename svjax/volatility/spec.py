"""`Model`, the specification of a stochastic volatility model of one series."""

import copy
from dataclasses import dataclass
from typing import TypeVar

from svjax.errors import InputError, require_choice, require_count
from svjax.messages import Message, Option, Part, Wording
from svjax.volatility.base import ModelSpec
from svjax.volatility.observation import Observation, pinned
from svjax.volatility.params import IN_MEAN_POWERS

_MOST_LAGS = 10_000

Spec = TypeVar("Spec")


@dataclass(frozen=True, kw_only=True)
class Model(ModelSpec):
    """A stochastic volatility model of one series.

    ```text
    y[t]     = x[t]'b + premium m[t] + exp(g[t] / 2) e[t],    g[t] = h[t] + w[t]'c
    h[t + 1] = mu + phi (h[t] - mu) + sigma n[t]
    ```

    The latent log variance h has standard normal shocks n, and the errors e have unit variance. The mean's regressors x
    hold any constant, lags and the argument `x` of `sample` or `fit`. The log variance's regressors w are the argument
    `volatility_x`. `Model()` is the basic model, which has normal errors, no mean and no regressors.

    Args:
        errors: "normal", or "t" for Student-t errors with unit variance and `nu` degrees of freedom.
        leverage: Whether today's error and the shock to tomorrow's log variance have a correlation `rho`.
        dynamics: "ar1", or "random-walk" for `h[t + 1] = h[t] + sigma n[t]`.
        start: "stationary" to draw the first h from its stationary law, or "estimated" for a parameter `h0` one step
            before the first date. The default is "stationary" for the AR(1). The random walk always estimates h0.
        constant: Whether the mean has a constant, which is named `const`.
        ar: The number of lags of y in the mean. Their coefficients are named `ar1`, `ar2` and so on.
        skew: Whether the errors are asymmetric. The parameter `skew` is negative for a long left tail.
        in_mean: "volatility" for m = exp(g / 2) in the mean, or "variance" for m = exp(g), times a `premium`. By
            default the mean has neither.
        observation: Your own `Observation`, which is the law of y given g, in place of exp(g / 2) e.

    Examples:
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
            raise InputError(Option("ar", ...), f"{self.ar:,} is over the limit of {_MOST_LAGS:,} lags.")
        walks = self.dynamics == "random-walk"
        if walks and self.start == "stationary":
            remedies = Option("start", "estimated"), " or ", Option("dynamics", "ar1")
            raise InputError("A random walk has no stationary law. Use ", *remedies, ".")
        object.__setattr__(self, "start", self.start or ("estimated" if walks else "stationary"))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters as a tuple, without the coefficients of the mean and of any regressors."""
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
        """The names of the constant and of the lags' coefficients, as a tuple. Any regressors follow them."""
        lags = tuple(f"ar{lag}" for lag in range(1, self.ar + 1))
        return ("const", *lags) if self.constant else lags

    def describe(self) -> str:
        """Describe the model in a few words.

        Returns:
            One line of text, as the head of a printed summary shows it.
        """
        dynamics = "AR(1)" if self.dynamics == "ar1" else "random-walk"
        if self.observation is None:
            errors = "Student-t errors" if self.errors == "t" else "normal errors"
            parts = [f"{dynamics} volatility", f"skewed {errors}" if self.skew else errors]
        else:
            parts = [f"{dynamics} latent state", f"{self.observation.name or 'a custom'} density"]
        features = {
            "leverage": self.leverage,
            f"{self.in_mean} in the mean": self.in_mean,
            "a constant": self.constant,
            f"an AR({self.ar}) mean": self.ar,
        }
        return ", ".join(parts + [feature for feature, is_used in features.items() if is_used])


_ENABLED_BY = {
    "nu": Option("errors", "t"),
    "rho": Option("leverage", True),
    "h0": Option("start", "estimated"),
    "skew": Option("skew", True),
    "premium": Option("in_mean", "volatility"),
    "const": Option("constant", True),
}


def model_with(option: Option) -> Message:
    """Return the part of a message that names a `Model` with this option, or in the command the option's flag."""
    return Message(Wording("Model(", ""), option, Wording(")", ""))


def lacking(subject: Part, name: str, names: tuple[str, ...]) -> InputError:
    """Return the error for a parameter that isn't among the model's `names`. The `subject` opens its sentence."""
    remedy: str
    if str(name).startswith("vol_") and not any(own.startswith("vol_") for own in names):
        remedy = Message("Give its regressor as ", Option("volatility_x"), ".")
    elif name in _ENABLED_BY:
        remedy = Message("Use ", model_with(_ENABLED_BY[name]), ".")
    else:
        remedy = f"It has {', '.join(names)}."
    return InputError(subject, f" {name!r}, which this model lacks. ", remedy)


def beyond_the_mixture(model: Model) -> str | None:
    """Name a feature under which log y^2 isn't h plus an independent error, as Gibbs and QMLE need, or return None."""
    features = {"skew": model.skew, "volatility in the mean": model.in_mean, "custom density": model.observation}
    return next((name for name, used in features.items() if used), None)


def with_present_code(model: Spec) -> Spec:
    """Return the model with any observation pinned to what its functions compute at this moment."""
    observation = getattr(model, "observation", None)
    if not isinstance(observation, Observation):
        return model
    own = copy.copy(model)  # A user's subclass may take other arguments.
    object.__setattr__(own, "observation", pinned(observation))
    return own


def as_model(model: Model | None) -> Model:
    """Return the model of one log variance that the user gave, or by default the basic one."""
    if model is None:
        return Model()
    if not isinstance(model, Model):
        raise InputError(f'model must be an svjax.Model, such as Model(errors="t"), not {model!r}.')
    return with_present_code(model)
