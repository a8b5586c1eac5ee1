"""Results with known contents, which need no sampling."""

import numpy as np
import pandas as pd

import svjax
from svjax.data.checks import prepare
from svjax.models.univariate.draws import PosteriorDraws


def dated(y):
    return pd.Series(np.asarray(y), pd.bdate_range("2020-01-01", periods=len(y)), name="returns")


def posterior_at(values, model=None, spread=0.0, last_h=None, y=None, x=None, draws=200, priors=None):
    """Two chains around the values, with paths from the model's own law."""
    generator, model = np.random.default_rng(0), model or svjax.Model()
    y = dated(generator.normal(size=60)) if y is None else y
    found = {name: value + spread * generator.normal(size=(2, draws)) for name, value in values.items()}
    mu, phi = values.get("mu", 0.0), values.get("phi", 1.0)
    h = np.full((2, draws // 2, len(y)), mu)
    for t in range(1, len(y)):
        h[..., t] += phi * (h[..., t - 1] - mu) + values["sigma"] * generator.normal(size=h.shape[:2])
    fitted = PosteriorDraws(
        dataset=prepare(y, model, x, estimating=False)[0],
        caveats=(),
        priors=priors or svjax.Priors(),
        draws=found,
        paths={"h": h.astype(np.float32)},
        path_stride=2,
        stats={"path_acceptance": np.ones((2, draws))},
        figures={"last_h": np.repeat(h[..., -1], 2, axis=1) if last_h is None else np.full((2, draws), last_h)},
        means={"volatility": np.exp(h / 2).mean(axis=(0, 1))},
    )
    return svjax.Posterior(fitted, method="transport", converged=True, seed=0, notes=())
