"""The real series and reference values.

The project holds the ECB's rates and their figures in tests/reference_data. All others live outside it.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from svjax.runtime.diagnostics import mcse

ROOT = Path(__file__).resolve().parents[1]
HELD = ROOT / "tests" / "reference_data"


def outside(name):
    """Return the path of a file in the folder outside the project, or skip the test if that folder is absent."""
    folder = Path(os.environ.get("SVJAX_SHARED", ROOT.parent / "shared"))
    if not (folder / "reference.json").exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the reference data is absent; point SVJAX_SHARED at it")
    return folder / name


def path(name):
    """Return the path of a file of reference data, which is the project's own copy where it has one."""
    return HELD / "ecb.csv" if name == "data/ecb.csv" else outside(name)


def reference(section):
    """Return a whole section of the reference figures."""
    return json.loads(path("reference.json").read_text())[section]


def row(section, series, **keys):
    """Return the one reference row with these keys."""
    held = json.loads((HELD / "reference.json").read_text()).get(section, [])
    rows = held if any(r["series"] == series for r in held) else reference(section)
    (found,) = (r for r in rows if r["series"] == series and all(r.get(k) == keys[k] for k in keys))
    return found


def percent_returns(file, column):
    """Return 100 times the log returns of a column of prices."""
    return 100 * np.diff(np.log(pd.read_csv(path(f"data/{file}"))[column].to_numpy()))


def series(name):
    """Return gbp, cpi, usd, spy, or a currency of ecb.csv in capitals, demeaned."""
    if name == "cpi":
        y = np.loadtxt(path("data/uscpi.csv"))
    elif name == "spy":
        y = 100 * pd.read_csv(path("data/spy.csv"))["log_return"].to_numpy()
    else:
        y = percent_returns("xrates.csv", "USXUK") if name == "gbp" else percent_returns("ecb.csv", name.upper())
    return y - y.mean()


def assert_matches_reference(posterior, expected):
    """Check that the means and sds lie within four Monte Carlo errors plus the reference's stated accuracy."""
    accuracy = 0.02 if expected["by"] == "quadrature" else 0.1
    for name, mean in expected["mean"].items():
        draws, sd = posterior.draws[name], expected["sd"][name]
        assert mcse(draws) < 0.1 * sd, name
        assert abs(draws.mean() - mean) < 4 * mcse(draws) + accuracy * sd, name
        if name != "mu":  # Its sd is dominated by a long tail.
            error = mcse((draws - draws.mean()) ** 2) / (2 * sd)
            assert abs(draws.std() - sd) < 4 * error + accuracy * sd, name
