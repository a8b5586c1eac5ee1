"""The VAR's sampler agrees with the NumPyro reference."""

import numpy as np
import numpyro.distributions as dist
import pytest

import svjax
from svjax import VAR, Priors, VARPriors
from svjax.core.crosscheck import CrossCheck
from tests.models.var.examples import LAGS


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")
def test_the_cross_check_passes_the_sampler_and_fails_another_posterior():
    truth = {"lags": LAGS[0, :2, :2], "constant": 0.5, "impact": [[1, 0.4], [-0.5, 1]], "phi": 0.8, "sigma": 0.6}
    model = VAR(1, errors="t", outliers=True)
    y = svjax.simulate(40, truth | {"nu": 8, "outlier_rate": 0.05}, model)["y"].to_numpy(copy=True)
    y[[0, 12, 13, -1], [0, 1, 1, 0]] = np.nan
    volatility = Priors(phi=dist.Uniform(0, 0.9))
    options = {"x": np.cos(np.arange(40)), "draws": 1500, "warmup": 500, "chains": 2}
    check = svjax.cross_check(y, model, priors=VARPriors(constant_sd=2, volatility=volatility), **options)
    assert check.agrees, check

    # The runs are long enough to show a somewhat narrower prior of the constants.
    other = svjax.sample(y, model, priors=VARPriors(constant_sd=0.5, volatility=volatility), **options)
    assert CrossCheck(other, check.reference).table["z_mean"].abs().max() > 4
