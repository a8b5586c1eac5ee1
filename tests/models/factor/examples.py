"""A small factor model, its table, and posteriors that no sampler made, whose answers are known."""

import numpy as np
import pandas as pd

import svjax
from svjax.data.panel_checks import as_panel
from svjax.models.factor.draws import FactorDraws

NAMES = list("abcdef")
LOADINGS = pd.DataFrame([[1.0, 0.0], [0.9, 0.1], [0.7, -0.5], [0.6, 0.6], [0.1, 0.8], [0.0, 0.7]], NAMES)
TRUTH = {"loadings": LOADINGS, "mu": -1.0, "phi": 0.9, "sigma": 0.3, "factor_phi": 0.95, "factor_sigma": 0.3}
RICH = {"nu": 6.0, "rho": -0.6, "factor_nu": 8.0, "factor_rho": -0.7, "constant": np.linspace(-0.3, 0.2, 6)}
MODEL, RICH_MODEL = svjax.FactorModel(2), svjax.FactorModel(2, errors="t", leverage=True, constant=True)


def simulated(n=250, seed=0):
    """The table and its paths, on weekdays."""
    return svjax.simulate(n, TRUTH, MODEL, seed=seed).set_axis(pd.bdate_range("2020-01-01", periods=n))


def dense(loadings, g, h):
    """Covariance matrices [..., m, m], the plain way."""
    g, h = np.exp(np.asarray(g, float)), np.exp(np.asarray(h, float))
    return np.einsum("...ik,...k,...jk->...ij", loadings, g, loadings) + h[..., None] * np.eye(h.shape[-1])


def made(model=MODEL, *, draws=2000, stride=100, spread=0.0, scatter=0.0, z=0.0, **changes):
    """A posterior of two chains at the truth.

    Every log variance lies at its mean plus normal noise of sd `spread`, and the loadings have noise of sd `scatter`.
    """
    generator, y = np.random.default_rng(1), simulated()["y"][:30]
    values = TRUTH | RICH | changes

    def each(value, *shape, sd=0.0):
        return np.asarray(value, float) + sd * generator.standard_normal((2, draws, *shape))

    sizes = {name: (6, 2) if name == "loadings" else (2,) if "factor_" in name else (6,) for name in model.parameters}
    found = {name: each(values[name], *size, sd=scatter * (name == "loadings")) for name, size in sizes.items()}
    paths = {"h": each(values["mu"], 6, 30, sd=spread), "g": each(0, 2, 30, sd=spread), "f": each(0, 2, 30, sd=1)}
    figures = {f"last_{name}": path[..., -1] for name, path in paths.items()}
    figures |= {f"mean_{name}": paths[name].mean(axis=-1) for name in "hg"}
    figures |= {"last_z": each(z, 6), "last_factor_z": each(z, 2)} if model.leverage else {}
    kept = {name: path[:, ::stride].astype(np.float32) for name, path in paths.items()}
    fitted = FactorDraws(as_panel(y, model)[0], (), svjax.FactorPriors(), found, figures, {}, kept, stride, {})
    return svjax.FactorPosterior(fitted, "transport", True, 0, ())
