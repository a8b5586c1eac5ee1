"""Replicated data and ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from svjax import Model
from tests.made import posterior_at


def test_replicated_data_follows_the_model_given_each_path():
    model = Model(errors="t", leverage=True, constant=True, ar=1)
    values = {"mu": 3.0, "phi": 0.9, "sigma": 0.4, "nu": 5.0, "rho": -0.7, "const": 10.0, "ar1": 0.5}
    posterior = posterior_at(values, model)
    replicated, h = posterior.predictive(seed=1), posterior.paths.astype(float)
    assert replicated.shape == h.shape
    assert np.isnan(replicated[..., 0]).all()
    error = ((replicated - 10 - 0.5 * posterior.y.shift().to_numpy()) / np.exp(h / 2))[..., 1:]
    assert stats.kstest(error.ravel(), stats.t(5, scale=0.6**0.5).cdf).pvalue > 0.001
    product = np.sign(error[..., :-1]) * (h[..., 2:] - 3 - 0.9 * (h[..., 1:-1] - 3)) / 0.4
    assert abs(product.mean() + 0.7 * np.sqrt(2 / np.pi)) < 4 * stats.sem(product.ravel())
    np.testing.assert_array_equal(replicated, posterior.predictive(seed=1))


def test_arviz_reads_the_draws_with_named_dimensions():
    posterior = posterior_at({"mu": -1.0, "phi": 0.9, "sigma": 0.3}, spread=0.01)
    data = posterior.to_arviz()
    assert data.posterior["phi"].dims == ("chain", "draw")
    assert data.latent["h"].dims == data.posterior_predictive["y"].dims == ("chain", "draw", "time")
    assert pd.Index(data.observed_data["time"].values).equals(posterior.y.index)
    theirs = az.summary(data, round_to="none").loc[["mu", "phi", "sigma"]]
    np.testing.assert_allclose(
        theirs[["mean", "ess_bulk", "r_hat"]], posterior.summary()[["mean", "ess_bulk", "r_hat"]]
    )
    aligned = posterior.to_arviz(paths=True).posterior
    np.testing.assert_array_equal(aligned["mu"], posterior.draws["mu"][:, ::2])
    assert float(aligned["h"][1, 3, 5]) == pytest.approx(posterior.paths[1, 3, 5])
