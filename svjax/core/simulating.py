"""The checks that every model's simulation shares."""

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers
from svjax.data.regressors import as_regressors
from svjax.errors import InputError
from svjax.messages import Option


def regressors_for(
    n: int, x: Numbers | None, w: Numbers | None = None
) -> tuple[pd.Index, pd.DataFrame | None, pd.DataFrame | None]:
    """Return the index of n simulated dates, and x and w as frames on it. Labelled regressors supply the index."""
    labelled = [given for given in (x, w) if isinstance(given, pd.Series | pd.DataFrame) and len(given) == n]
    index = labelled[0].index if labelled else pd.RangeIndex(n)
    tables = {"x": as_regressors(x, index), "volatility_x": as_regressors(w, index, len(labelled) > 1, "volatility_x")}
    for argument, table in tables.items():
        if table is not None and table.isna().any(axis=None):
            raise InputError(
                Option(argument), " has missing values, so y can't be simulated on those dates. Fill or drop them."
            )
    return index, tables["x"], tables["volatility_x"]


def require_finite_values(y: np.ndarray, suspects: str) -> None:
    """Refuse simulated values that have overflowed. `suspects` names the parameters that may be to blame."""
    if not np.isfinite(y).all():
        raise InputError(f"These parameters make y overflow. Check {suspects}.")
