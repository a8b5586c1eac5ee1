"""Refuse a series that is an exact combination of other series, their lags and the regressors."""

import numpy as np

from svjax.data.collinearity import redundant_column
from svjax.data.column_checks import FEWEST_OBSERVATIONS, observed
from svjax.data.containers import listing
from svjax.data.panel import Panel
from svjax.errors import InputError
from svjax.messages import Option

# The search leaves out the longest lags if it would have more columns than this.
_MOST_COLUMNS = 1000


def _terms(panel: Panel) -> list[tuple[str, int | None, np.ndarray]]:
    """Return the name, the lag and the fitted rows of each regressor and each lag of a series, with lag 0 last."""
    first, length = panel.model.lags, len(panel.y)
    x = () if panel.x is None else panel.x.items()
    terms: list[tuple[str, int | None, np.ndarray]] = [(str(name), None, own.to_numpy()[first:]) for name, own in x]
    longest = min(first, max(_MOST_COLUMNS // len(panel.names), 1))
    for lag in range(longest, -1, -1):
        terms += [(str(name), lag, y[first - lag : length - lag]) for name, y in panel.columns.items()]
    return [term for term in terms if len(seen := observed(term[2])) >= FEWEST_OBSERVATIONS and np.ptp(seen) > 0]


def _describe(name: str, lag: int | None, own_lag: int) -> str:
    """Describe a term in words, with its lag counted from `own_lag`, the lag of the series that it explains."""
    if lag is None:
        return f"the regressor {name}"
    return name if lag == own_lag else f"lag {lag - own_lag} of {name}"


def require_own_shocks(panel: Panel) -> None:
    """Refuse a table in which a series is an exact combination of current and lagged series and of the regressors."""
    terms = _terms(panel)
    while terms and (found := redundant_column(np.column_stack([values for _, _, values in terms]))):
        name, lag, _ = terms[found[0]]
        others = [terms[place][:2] for place in found[1]]
        # A regressor may repeat other regressors or lags, because the coefficients have proper priors.
        if lag is None or (lag > 0 and any(other is None for _, other in others)):
            del terms[found[0]]
        elif all(other == name and own is not None for other, own in others):
            raise InputError(
                f"{name} follows exactly from its own past, so it has no shocks. Drop it, or give it as ",
                Option("x"),
                ".",
            )
        else:
            parts = listing(_describe(other, own, lag) for other, own in reversed(others))
            raise InputError(
                f"The column {name} is an exact combination of {parts}, so it has no shock of its own. Drop one of "
                "these columns."
            )
