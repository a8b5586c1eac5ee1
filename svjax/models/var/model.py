"""The specification of the vector autoregression, and the container of its parameters."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from svjax.errors import InputError, require_choice, require_count
from svjax.messages import Option
from svjax.volatility.base import ModelSpec
from svjax.volatility.params import Params
from svjax.volatility.spec import Model

_MOST_LAGS = 1000


@dataclass(frozen=True)
class VAR(ModelSpec):
    """A vector autoregression of n series whose shocks have stochastic volatility.

    ```text
    y[t]   = constant + A[1] y[t - 1] + ... + A[lags] y[t - lags] + C x[t] + u[t]
    B u[t] = o[t] exp(h[t] / 2) e[t]
    ```

    The errors e are independent with unit variance, and each log variance in h follows a one-series `Model`. The impact
    matrix B turns the residuals u into independent shocks, x holds any regressors, and `o[t]` scales all shocks on an
    outlier's date.

    `svjax.sample(table, model)` fits it to a table with a column for each series, under `VARPriors`, and returns a
    `VARPosterior`.

    Args:
        lags: The number of lags, from 1 to 1,000. The first `lags` rows of the data serve only as lagged values.
        impact: "free" for any matrix B, which makes the order of the series irrelevant (Chan, Koop and Yu 2024). The
            log variances then have mean 0. "triangular" for a unit lower triangular B, the classic model.
        errors: "normal", or "t" for Student-t errors, each with its own degrees of freedom `nu`.
        outliers: Whether to allow for outliers. On a share `outlier_rate` of the dates, o is then between 2 and 20, on
            the grid of Chan (2023). Otherwise o is always 1.
        dynamics: How the log variances move: "ar1" or "random-walk".
        constant: Whether each equation has a constant.

    Examples:
        >>> VAR(4, outliers=True).describe()
        'VAR(4), free impact, AR(1) volatility, normal errors, outliers'
    """

    lags: int = 1
    _: KW_ONLY
    impact: str = "free"
    errors: str = "normal"
    outliers: bool = False
    dynamics: str = "ar1"
    constant: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", require_count("lags", self.lags))
        if self.lags > _MOST_LAGS:
            raise InputError(Option("lags", ...), f"{self.lags:,} is over the limit of {_MOST_LAGS:,}.")
        require_choice("impact", self.impact, ("free", "triangular"))
        require_choice("outliers", self.outliers, (False, True))
        require_choice("constant", self.constant, (False, True))
        _ = self.component  # Checks the other options.

    @property
    def component(self) -> Model:
        """The one-series `Model` that each shock follows."""
        return Model(errors=self.errors, dynamics=self.dynamics)

    @property
    def shock_parameters(self) -> tuple[str, ...]:
        """The names of each shock's parameters. A free B leaves out `mu` and `h0`, which are then 0."""
        held = ("mu", "h0") if self.impact == "free" else ()
        return tuple(name for name in self.component.parameters if name not in held)

    def describe(self) -> str:
        """Describe the model in a few words.

        Returns:
            One line of text, as the head of a printed summary shows it.
        """
        parts = [f"VAR({self.lags})", f"{self.impact} impact", self.component.describe()]
        if self.outliers:
            parts.append("outliers")
        if not self.constant:
            parts.append("no constant")
        return ", ".join(parts)


class VARParams(NamedTuple):
    """The parameters of a VAR of n series, in the data's units. A field is None where the model lacks it.

    Attributes:
        lags: The lag coefficients A, as [lag, equation, variable].
        impact: The impact matrix B, as [shock, variable].
        volatility: The `Params` of the log variances, each [n].
        constant: Each equation's constant [n].
        slopes: The regressors' coefficients C, as [equation, regressor].
        outlier_rate: The probability that a date is an outlier.
    """

    lags: Any
    impact: Any
    volatility: Params
    constant: Any = None
    slopes: Any = None
    outlier_rate: Any = None
