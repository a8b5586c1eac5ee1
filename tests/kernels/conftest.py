import numpy as np
import pytest

import svjax


@pytest.fixture(scope="module")
def y():
    """Return a short series with gaps at both ends and in the middle, and with a zero."""
    values = svjax.simulate(40, {"mu": -1.0, "phi": 0.9, "sigma": 0.4})["y"].to_numpy(copy=True)
    values[[0, 9, 10, 39]], values[20] = np.nan, 0
    return values
