"""What each verb needs from a model of several series. This is the one place that knows which models there are."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from svjax.core.fit import DEFAULT_REFIT
from svjax.errors import Caveat, InputError
from svjax.volatility.base import JointModel

if TYPE_CHECKING:
    from svjax.core.joint.run import JointRun
    from svjax.data.panel import Panel

# The module with each model's FAMILY. It loads on first use, so one series doesn't wait for it.
_HOMES = {"FactorModel": "svjax.models.factor.family", "VAR": "svjax.models.var.family"}


class Family(NamedTuple):
    """One model's parts.

    Attributes:
        prepare: Checks (y, model, x, zeros).
        run: Samples, and names the classes of the priors and the result.
        backtest, simulate: Take the verbs' arguments, but for volatility_x.
        refit: The dates between a backtest's fits, by default.
    """

    model: type[JointModel]
    prepare: Callable[[Any, Any, Any, str], tuple["Panel", list[Caveat]]]
    run: type["JointRun"]
    backtest: Callable[..., Any]
    simulate: Callable[..., pd.DataFrame]
    refit: int = DEFAULT_REFIT


def family_named(name: str) -> Family:
    """The family of the model whose class has this name."""
    if name not in _HOMES:
        raise InputError(f"This svjax knows no model {name!r}. Upgrade svjax.")
    return import_module(_HOMES[name]).FAMILY


def family_of(model: JointModel, volatility_x: object = None) -> Family:
    """The model's family. None takes regressors of the log variance."""
    if volatility_x is not None:
        raise InputError(f"volatility_x serves one series, not a {type(model).__name__}. Leave it out.")
    return family_named(type(model).__name__)
