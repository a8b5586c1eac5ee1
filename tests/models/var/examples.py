"""A small VAR, its table, and posteriors that no sampler made, whose answers are known."""

from functools import cache

import numpy as np
import pandas as pd

import svjax
from svjax.data.panel_checks import as_panel
from svjax.models.var.draws import VARDraws

NAMES = list("abc")
LAGS = np.array(
    [[[0.5, 0.1, 0.0], [0.2, 0.4, -0.1], [0.0, 0.3, 0.6]], [[0.1, 0.0, 0.1], [0.0, -0.2, 0.0], [0.1, 0.0, 0.2]]]
)
IMPACT = np.array([[1.0, 0.0, 0.0], [-0.6, 1.0, 0.0], [0.3, 0.5, 1.0]])
MU = np.array([2.0, -1.0, 0.5])
TRUTH = {"lags": LAGS, "constant": [1.0, -0.5, 0.2], "impact": IMPACT, "mu": MU, "phi": 0.8, "sigma": 0.4}
MODEL = svjax.VAR(2, impact="triangular")
STEADY = 1e-9  # A sigma under which the variances stay where they are.


@cache
def table(n=40):
    dates = pd.date_range("2000-01-01", periods=n, freq="QS")
    return svjax.simulate(n, TRUTH, MODEL)["y"].set_axis(dates).set_axis(NAMES, axis=1)


def made(model=MODEL, *, draws=500, x=None, h=MU, scatter=0.0, **changes):
    """A posterior of two chains at the truth, with the log variances h. Its lags have noise of sd `scatter`."""
    y, values = table(), TRUTH | {"nu": 6.0, "outlier_rate": 0.1, "slopes": [[1.0], [0.0], [-2.0]]} | changes
    names = ["lags", "constant", *["slopes"] * (x is not None), "impact", *model.shock_parameters]

    def each(value):
        return np.tile(np.asarray(value, float), (2, draws, *[1] * np.ndim(value)))

    found = {
        name: each(np.broadcast_to(values[name], 3) if np.ndim(values[name]) == 0 else values[name]) for name in names
    }
    found["lags"] += scatter * np.random.default_rng(1).standard_normal(found["lags"].shape)
    figures = {"last_h": each(h), "mean_h": each(h), "recent": each(y.to_numpy()[:-3:-1])}
    paths = {"h": each(np.outer(h, np.ones(len(y) - 2)))[:, ::10].astype(np.float32)}
    means = {"outlier": np.zeros(len(y) - 2)} if model.outliers else {}
    found |= {"outlier_rate": each(values["outlier_rate"])} if model.outliers else {}
    fitted = VARDraws(as_panel(y, model, x)[0], (), svjax.VARPriors(), found, figures, means, paths, 10, {})
    return svjax.VARPosterior(fitted, "gibbs", True, 0, ())


def dense_future(variances):
    """The mean and covariance of all future values under the truth, given the shocks' variances [steps, n]."""
    steps, y = len(variances), table().to_numpy()
    system = np.eye(3 * steps) - sum(np.kron(np.eye(steps, k=-1 - lag), LAGS[lag]) for lag in range(2))
    known = np.tile(TRUTH["constant"], (steps + 2, 1))
    known[:2] += LAGS[0] @ y[-1] + LAGS[1] @ y[-2], LAGS[1] @ y[-1]
    root = np.linalg.solve(system, np.kron(np.eye(steps), np.linalg.inv(IMPACT)))
    return np.linalg.solve(system, known[:steps].ravel()), root * np.ravel(variances) @ root.T
