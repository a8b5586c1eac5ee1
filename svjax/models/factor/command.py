"""The command's flags, plots and examples for the factor model."""

from typing import TYPE_CHECKING

from svjax.core.command import (
    CONSTANT,
    ERRORS,
    LEVERAGE,
    RETURN_PLOTS,
    USUAL_PARAMETERS,
    WEIGHTS,
    Flag,
    ModelCommand,
    Offer,
    simulated_names,
)
from svjax.limits import require_memory

if TYPE_CHECKING:
    import numpy as np

    from svjax.models.factor.model import FactorModel

_BYTES_PER_PARAMETER = 400


def _parameters(model: "FactorModel", count: int, generator: "np.random.Generator") -> dict[str, float]:
    """Return default parameters for `count` series. The loadings are random, and positive on the first factor."""
    import numpy as np

    require_memory(_BYTES_PER_PARAMETER * count * (model.factors + 6), "This simulation", "Lower --series")
    series = simulated_names(count)
    loadings = generator.uniform(-0.7, 0.7, (count, model.factors))
    loadings[:, 0] = 0.7 + loadings[:, 0] / 2
    loadings = loadings.round(2) * model.free_loadings(series)
    found = {f"loadings[{series[i]}, {j + 1}]": float(value) for (i, j), value in np.ndenumerate(loadings)}
    for name in model.parameters:
        if name != "loadings":
            labels = range(1, model.factors + 1) if name.startswith("factor_") else series
            found |= {f"{name}[{label}]": USUAL_PARAMETERS.get(name.removeprefix("factor_"), 0.0) for label in labels}
    return found


COMMAND = ModelCommand(
    switch=Flag("factors", "Model all columns jointly, with R common factors.", int, metavar="R", example="2"),
    several_series=True,
    flags=(ERRORS, LEVERAGE, CONSTANT, Flag("zero_loadings", "Hold the loadings above the diagonal at 0.", ("upper",))),
    prior_flags=(Flag("loading_sd", "The sd of a normal prior for the loadings.  [default: normal-gamma]", float),),
    parameters=_parameters,
    fit=Offer(outputs=("covariance_csv",), plots=("volatility", "traces", "correlation", "loadings", "factors")),
    forecast=Offer(flags=(WEIGHTS,), outputs=("annualise", "covariance_csv"), plots=RETURN_PLOTS),
    backtest=Offer(flags=(WEIGHTS,), outputs=("volatility_csv",), remarks={"weights": "the default is equal"}),
    examples={
        "sample": ("prices.csv --prices --scale 100 --factors 3 --report fit.html",),
        "backtest": ("prices.csv --prices --scale 100 --factors 3 --weights weights.csv",),
        "simulate": ("500 --factors 2 --series 8 --out table.csv",),
        "forecast": ("fit.nc --weights weights.csv",),
    },
)
