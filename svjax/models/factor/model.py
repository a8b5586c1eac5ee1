"""The specification of the factor model, and the container of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from svjax.errors import InputError, require_choice, require_count
from svjax.messages import Option
from svjax.volatility.base import ModelSpec
from svjax.volatility.params import Params
from svjax.volatility.spec import Model

# Pairs of a series' name or position and the booleans that mark which of its loadings are zero.
ZeroRows = tuple[tuple[str | int, tuple[bool, ...]], ...]

_MOST_FACTORS = 30
_ZERO_LOADINGS = Option("zero_loadings")


def _zero_rows(given: Any, factors: int) -> ZeroRows:
    """Return any accepted form of `zero_loadings` as rows that can be hashed and saved."""
    remedy = f'Give "upper", or a row of {factors} booleans for each series: an array, a frame or a mapping from names.'
    pairs: list[tuple[Any, Any]]
    try:
        if hasattr(given, "columns"):
            pairs = list(zip(map(str, given.index), given.to_numpy(), strict=True))
        elif isinstance(given, Mapping):
            pairs = [(str(name), row) for name, row in given.items()]
        else:
            is_paired = all(len(entry) == 2 and np.ndim(entry[1]) == 1 for entry in given)
            pairs = list(given if is_paired else enumerate(given))
        rows = [(series, np.asarray(row)) for series, row in pairs]
    except (TypeError, ValueError):
        raise InputError(Option("zero_loadings", ...), f"{given!r} is not known. {remedy}") from None
    for series, row in rows:
        if row.shape != (factors,) or row.dtype != bool:
            raise InputError(_ZERO_LOADINGS, f" has {row.tolist()!r} for the series {series!r}. {remedy}")
    return tuple((series, tuple(row.tolist())) for series, row in rows)


@dataclass(frozen=True)
class FactorModel(ModelSpec):
    """A factor stochastic volatility model, in which r common factors drive the correlations of m series.

    ```text
    y[t] = constant + loadings f[t] + e[t],    e[i, t] = exp(h[i, t] / 2) u,    f[j, t] = exp(g[j, t] / 2) u
    ```

    Each series' own (idiosyncratic) term `e[i]` and each factor `f[j]` follows a one-series `Model` with separate
    parameters, and every error u is independent of the others. A factor's `mu` is 0, because the loadings carry its
    scale.

    `svjax.sample(table, model)` fits it to a table with a column for each series, under `FactorPriors`, and returns a
    `FactorPosterior`.

    Args:
        factors: The number of factors r, from 1 to 30.
        errors: "normal", or "t" for Student-t errors u with unit variance, in the series' own terms and the factors.
        leverage: Whether each term's error is correlated with the shock to its next log variance.
        constant: Whether each series has a constant mean. Otherwise the means are zero.
        zero_loadings: The loadings that are held at zero, by default none. "upper" means those above the diagonal. Or
            give booleans [series, factor] that are True for a zero: as an array, or by the series' names as a frame or
            a mapping, which may leave some series out.

    Examples:
        >>> FactorModel(2, errors="t").describe()
        '2 factors, AR(1) volatility, Student-t errors'
    """

    factors: int
    _: KW_ONLY
    errors: str = "normal"
    leverage: bool = False
    constant: bool = False
    zero_loadings: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", require_count("factors", self.factors))
        if self.factors > _MOST_FACTORS:
            raise InputError(
                Option("factors", ...), f"{self.factors:,} is over the limit of {_MOST_FACTORS}. Use fewer."
            )
        require_choice("errors", self.errors, ("normal", "t"))
        require_choice("leverage", self.leverage, (False, True))
        require_choice("constant", self.constant, (False, True))
        if isinstance(self.zero_loadings, str):
            require_choice("zero_loadings", self.zero_loadings, (None, "upper"))
        elif self.zero_loadings is not None:
            object.__setattr__(self, "zero_loadings", _zero_rows(self.zero_loadings, self.factors))

    @property
    def component(self) -> Model:
        """The one-series `Model` that each factor and each series' own term follows."""
        return Model(errors=self.errors, leverage=self.leverage)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, which are the keys of a posterior's `draws`. Each parameter is an array."""
        own = self.component.parameters
        names = ("loadings", *own, *(f"factor_{name}" for name in own if name != "mu"))
        return ("constant", *names) if self.constant else names

    def free_loadings(self, names: Sequence[str]) -> np.ndarray:
        """Mark the loadings that are estimated, as opposed to held at zero.

        Args:
            names: The names of the m series, in the order of the table's columns.

        Returns:
            A boolean array [m, r] that is True where a loading is estimated.

        Raises:
            InputError: If `zero_loadings` doesn't match these series, or leaves a factor without any series.

        Examples:
            >>> FactorModel(2, zero_loadings="upper").free_loadings(["USD", "GBP", "JPY"]).tolist()
            [[True, False], [True, True], [True, True]]
        """
        names = list(map(str, names))
        free = np.ones((len(names), self.factors), bool)
        if self.zero_loadings == "upper":
            free = np.tril(free)
        elif self.zero_loadings:
            if isinstance(self.zero_loadings[0][0], int) and len(self.zero_loadings) != len(names):
                raise InputError(
                    _ZERO_LOADINGS,
                    f" has {len(self.zero_loadings)} rows, but there are {len(names)} series. "
                    "Give a row for each, or a mapping from names.",
                )
            for series, row in self.zero_loadings:
                if isinstance(series, str) and series not in names:
                    raise InputError(_ZERO_LOADINGS, f" names {series!r}, but the series are {', '.join(names)}.")
                free[names.index(series) if isinstance(series, str) else series] = np.logical_not(row)
        if not free.any(axis=0).all():
            raise InputError(
                _ZERO_LOADINGS, " leaves a factor without any series. Free a loading, or use fewer factors."
            )
        return free

    def describe(self) -> str:
        """Describe the model in a few words.

        Returns:
            One line of text, as the head of a printed summary shows it.
        """
        parts = ["1 factor" if self.factors == 1 else f"{self.factors} factors", self.component.describe()]
        if self.constant:
            parts.append("a constant")
        if self.zero_loadings:
            parts.append("zero loadings")
        return ", ".join(parts)


class FactorParams(NamedTuple):
    """The parameters of a `FactorModel` of m series and r factors, in the data's units.

    A field is None where the model lacks that feature.

    Attributes:
        loadings: The series' loadings on the factors [m, r].
        mu: The mean [m] of each idiosyncratic log variance.
        phi: The persistence [m] of each idiosyncratic log variance.
        sigma: The standard deviation [m] of the shocks to each idiosyncratic log variance.
        factor_phi: The persistence [r] of each factor's log variance.
        factor_sigma: The standard deviation [r] of the shocks to each factor's log variance.
        nu: The degrees of freedom [m] of the idiosyncratic Student-t errors.
        rho: The leverage correlation [m] of each idiosyncratic term.
        factor_nu: The degrees of freedom [r] of the factors' Student-t errors.
        factor_rho: The leverage correlation [r] of each factor.
        constant: The series' means [m].
    """

    loadings: Any
    mu: Any
    phi: Any
    sigma: Any
    factor_phi: Any
    factor_sigma: Any
    nu: Any = None
    rho: Any = None
    factor_nu: Any = None
    factor_rho: Any = None
    constant: Any = None

    @property
    def idiosyncratic(self) -> Params:
        """The parameters of the series' own terms, as a `Params` whose fields have shape [m]."""
        return Params(self.mu, self.phi, self.sigma, self.nu, self.rho)

    @property
    def factors(self) -> Params:
        """The parameters of the factors, as a `Params` whose fields have shape [r] and whose `mu` is zero."""
        return Params(0 * self.factor_phi, self.factor_phi, self.factor_sigma, self.factor_nu, self.factor_rho)
