"""The command's flags, plots and examples for the model of one series."""

from typing import TYPE_CHECKING

from svjax.core.command import CONSTANT, DYNAMICS, ERRORS, LEVERAGE, USUAL_PARAMETERS, Flag, Given, ModelCommand, Offer
from svjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from svjax.volatility import Model, Priors

_FIXED = Flag("fixed", "Fix a parameter, such as phi=0.98.", dict)
_MEANINGS = {
    "mu": "The mean of the log variance",
    "phi": "The persistence of the log variance",
    "sigma": "The sd of the log variance's shocks",
    "nu": "The degrees of freedom of --errors t",
    "rho": "The correlation of --leverage",
    "h0": "The log variance before the first date, with --start estimated",
}


def _priors(given: Given, model: "Model", x: "pd.DataFrame | None", w: "pd.DataFrame | None") -> "Priors":
    """Return the preset of --priors, with the values of --hyper and --fixed."""
    from svjax.data.regressors import as_regressors, with_dummies
    from svjax.volatility import Priors
    from svjax.volatility.layout import Layout, column_names

    w = None if w is None else as_regressors(w, w.index, argument="volatility_x")
    layout = Layout(model, column_names(x), column_names(None if w is None else with_dummies(w)))
    fixed = dict(given.get("fixed", {}))
    for name in fixed:
        if name not in (*layout.names, "sigma2", "intercept"):
            raise InputError(f"--fixed names {name!r}, but the model has {', '.join(layout.names)}.")
    for vector, names in layout.vectors.items():
        if entries := {name: fixed.pop(name) for name in names if name in fixed}:
            fixed[vector] = entries
    preset = getattr(Priors, given.get("priors", "default"))
    hyper = given.get("hyper", {})
    known = tuple(preset.__kwdefaults__ or ())
    if unknown := [name for name in hyper if name not in known]:
        raise InputError(f"--hyper names {unknown[0]!r}, but these priors have {', '.join(known) or 'none'}.")
    return preset(**hyper, **fixed)


COMMAND = ModelCommand(
    switch=None,
    flags=(
        ERRORS,
        Flag("skew", "Let the errors be asymmetric."),
        LEVERAGE,
        DYNAMICS,
        Flag("start", "How the log variance starts.  [default: stationary, if it can]", ("stationary", "estimated")),
        CONSTANT,
        Flag("ar", "Add P lags to the mean.  [default: 0]", int, metavar="P"),
        Flag("in_mean", "Add a risk premium to the mean.", ("volatility", "variance")),
    ),
    prior_flags=(
        Flag("priors", "A preset of priors.  [default: default]", ("default", "ksc", "stan", "lecture")),
        Flag("hyper", "A hyperparameter of --priors lecture, such as sigma2_df=3.", dict),
        _FIXED,
    ),
    make_priors=_priors,
    estimators=("exact", "smle", "qmle"),
    estimator_flags=(_FIXED,),
    parameters=USUAL_PARAMETERS | {"skew": -0.2, "premium": 0.05},
    parameter_flags=tuple(
        Flag(name, f"{meaning}.  [default: {USUAL_PARAMETERS[name]:g}]", float) for name, meaning in _MEANINGS.items()
    ),
    aliases={"sigma2": "sigma", "beta": "mu", "intercept": "mu"},
    fit=Offer(plots=("volatility", "traces", "filtering", "residuals", "priors")),
    examples={
        "sample": (
            "--example wti --from 2015",
            "prices.csv -c Close --prices --scale 100 --errors t --leverage --out fit.nc",
        ),
        "cross-check": ("prices.csv --prices --scale 100 --errors t --leverage",),
        "backtest": (
            "--example wti --from 2015 --first -250",
            "prices.csv --prices --scale 100 --level 0.95 --plot var.png",
        ),
        "simulate": ("500 --phi 0.95 --errors t --nu 6 --out y.csv",),
        "forecast": ("fit.nc --horizon 20 --annualize 252 --plot fan.png",),
    },
)
