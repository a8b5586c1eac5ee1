"""The command's flags, plots and examples for the vector autoregression."""

from typing import TYPE_CHECKING

from svjax.core.command import (
    CONSTANT,
    DYNAMICS,
    ERRORS,
    USUAL_PARAMETERS,
    WEIGHTS,
    Flag,
    Given,
    ModelCommand,
    Offer,
    simulated_names,
)
from svjax.limits import require_memory

if TYPE_CHECKING:
    import numpy as np

    from svjax.models.var.model import VAR
    from svjax.models.var.priors import VARPriors

_BYTES_PER_PARAMETER = 400
_OUTLIER_RATE = 0.02
_OWN_FIRST_LAG = 0.5


def _priors(given: Given, *_: object) -> "VARPriors":
    """Return the priors that --lag-sd and --in-levels describe."""
    from svjax.models.var.priors import VARPriors

    levels = given.get("in_levels", False)
    return VARPriors(lag_sd=given.get("lag_sd"), levels=True if levels == ("all",) else levels)


def _parameters(model: "VAR", count: int, generator: "np.random.Generator") -> dict[str, float]:
    """Return default parameters for `count` series, with own first lags of one half and a random impact matrix."""
    import numpy as np

    require_memory(_BYTES_PER_PARAMETER * count**2 * (model.lags + 1), "This simulation", "Lower --series")
    series = simulated_names(count)
    mixing = np.tril(generator.uniform(-1, 1, (count, count)), -1) / count**0.5
    found = {"outlier_rate": _OUTLIER_RATE} if model.outliers else {}
    for (i, j), value in np.ndenumerate(np.eye(count) + mixing.round(2)):
        found[f"impact[{series[i]}, {series[j]}]"] = float(value)
        for lag in range(1, model.lags + 1):
            found[f"lags[{lag}, {series[i]}, {series[j]}]"] = _OWN_FIRST_LAG if i == j and lag == 1 else 0.0
    vectors = ("constant", *model.shock_parameters) if model.constant else model.shock_parameters
    return found | {f"{name}[{label}]": USUAL_PARAMETERS.get(name, 0.0) for name in vectors for label in series}


_SCENARIO = Flag(
    "given",
    "A scenario: a table of future values, empty where they are free.",
    str,
    metavar="PATH",
    is_input=True,
)

COMMAND = ModelCommand(
    switch=Flag(
        "var",
        "Model all columns jointly, as a vector autoregression.",
        int,
        metavar="LAGS",
        argument="lags",
        example="4",
    ),
    several_series=True,
    flags=(
        ERRORS,
        DYNAMICS,
        CONSTANT,
        Flag(
            "impact",
            "A VAR's impact matrix. A triangular one depends on the columns' order.  [default: free]",
            ("free", "triangular"),
        ),
        Flag("outliers", "Let some dates of a VAR be outliers."),
        Flag("no_constant", "Leave out a VAR's constants.", opposite_of="constant"),
    ),
    prior_flags=(
        Flag("lag_sd", "The sd of a normal prior for a VAR's lag coefficients.  [default: Minnesota]", float),
        Flag(
            "in_levels",
            "A series whose own first lag has the prior mean 1, not 0.",
            str,
            metavar="NAME|all",
            repeatable=True,
        ),
    ),
    make_priors=_priors,
    parameters=_parameters,
    matrices=("impact", "lags"),
    fit=Offer(
        outputs=("covariance_csv",),
        plots=("volatility", "traces", "correlation", "responses", "decomposition", "outliers"),
        plot_needs={"outliers": "outliers"},
    ),
    forecast=Offer(
        flags=(WEIGHTS, _SCENARIO),
        outputs=("covariance_csv",),
        plots=("values", "volatility"),
        remarks={"level": "it is the probability of the bands, by default 0.95", "plot_kind": "the default is values"},
        refusals={"annualise": "A VAR's forecast is of the series' values, so it takes no --annualize."},
    ),
    backtest=Offer(
        flags=(Flag("horizon", "The longest forecast horizon to score.  [default: 1]", int),),
        remarks={"refit": "the default is 4", "levels": "it is the probability of a central interval"},
        refusals={
            "volatility_csv": "A VAR's backtest is of the series' values, so it takes no --volatility-csv. Use --csv."
        },
    ),
    examples={
        "sample": ("macro.csv --var 4 -c GDP -c CPI -c RATE --outliers --out fit.nc",),
        "backtest": ("--example us --var 4 --first 2015 --horizon 4",),
        "forecast": ("fit.nc --given scenario.csv",),
    },
)
