"""The factor model's sampler agrees with the NumPyro reference."""

import numpy as np
import numpyro.distributions as dist
import pytest

import svjax
from svjax import FactorModel, FactorPriors, Priors
from svjax.core.crosscheck import CrossCheck
from tests.models.factor.examples import TRUTH


def priors(mean_of_mu):
    """Return priors that keep so short a table from the funnels in which the plain reference diverges."""
    dynamics = {"phi": dist.Uniform(0.3, 0.9), "sigma": dist.Uniform(0.2, 0.6)}
    own = Priors(mu=dist.Normal(mean_of_mu, 0.5), **dynamics)
    return FactorPriors(loading_sd=1.0, idiosyncratic=own, factors=Priors(**dynamics))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")
def test_the_cross_check_passes_the_sampler_and_fails_another_posterior():
    model = FactorModel(1)
    y = svjax.simulate(40, TRUTH | {"loadings": np.array([[1.0], [0.8], [-0.6]])}, model)["y"].copy()
    y.iloc[:4, 0] = y.iloc[-1, 1] = y.iloc[12] = np.nan
    lengths = {"draws": 1500, "warmup": 400, "chains": 2}
    check = svjax.cross_check(y, model, priors=priors(-1.0), **lengths)
    assert check.agrees, check

    # The runs are long enough to show a prior of mu that is moved by half its sd.
    other = svjax.sample(y, model, priors=priors(-0.75), **lengths)
    assert CrossCheck(other, check.reference).table["z_mean"].abs().max() > 4
