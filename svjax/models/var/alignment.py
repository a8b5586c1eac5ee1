"""Name the shocks of a free impact matrix B after the series, for display.

The order and signs of the shocks don't affect any identified quantity.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from svjax.models.var.draws import VARDraws
from svjax.runtime.protocol import Arrays

# The arrays that have an entry for each shock, after their chain and draw.
_OF_SHOCKS = ("impact", "phi", "sigma", "nu", "h", "last_h", "mean_h")


def aligned(fitted: VARDraws) -> VARDraws:
    """Return the draws with each shock moved to the position of the series that it is most closely linked to.

    Each shock's sign makes its entry on B's diagonal positive.
    """
    impact = fitted.draws["impact"]
    # These products of B with its inverse have no units, and add up to one over each shock and each series.
    ties = (impact * np.linalg.inv(impact).swapaxes(-1, -2)).reshape(-1, *impact.shape[2:])
    order = np.array([linear_sum_assignment(own.T, maximize=True)[1] for own in ties]).reshape(impact.shape[:3])

    def reordered(arrays: Arrays, order: np.ndarray) -> Arrays:
        chain = np.arange(len(order))[:, None, None]
        draw = np.arange(order.shape[1])[:, None]
        return {name: part[chain, draw, order] if name in _OF_SHOCKS else part for name, part in arrays.items()}

    draws = reordered(fitted.draws, order)
    draws["impact"] *= np.where(np.einsum("cdjj->cdj", draws["impact"]) < 0, -1, 1)[..., None]
    paths = reordered(fitted.paths, order[:, :: fitted.path_stride])
    return replace(fitted, draws=draws, figures=reordered(fitted.figures, order), paths=paths)
