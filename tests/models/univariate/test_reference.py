"""The samplers of one series agree with the NumPyro reference."""

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import Model, Priors
from svjax.core.crosscheck import CrossCheck
from tests import shared

pytestmark = [pytest.mark.exhaustive, pytest.mark.filterwarnings("ignore:.*divergent")]


@pytest.mark.parametrize("case", ["regression", "lecture"])
def test_gibbs_and_transport_agree_with_numpyro(case):
    if case == "lecture":
        y, model, given = shared.series("cpi"), Model(start="estimated"), {"priors": Priors.lecture()}
    else:
        model, given = (
            Model(errors="t", leverage=True, constant=True, ar=1),
            {"x": pd.Series(np.sin(np.arange(250)), name="wave")},
        )
        truth = {"mu": -1, "phi": 0.9, "sigma": 0.5, "nu": 6, "rho": -0.6, "const": 0.2, "ar1": 0.4, "wave": -0.5}
        y = svjax.simulate(250, truth, model, **given)["y"]
    check = svjax.cross_check(y, model, method="gibbs", chains=2, **given)
    assert check.agrees, check
    for options in ({}, {"sweep": "textbook"}) if case == "lecture" else ({},):
        other = CrossCheck(svjax.sample(y, model, **given, **options), check.reference)
        assert other.agrees, other


def test_the_cross_check_passes_a_right_sampler_and_fails_another_posterior():
    y = shared.series("cpi")
    check = svjax.cross_check(y, priors=Priors.stan(), chains=2)
    assert check.agrees
    assert list(check.to_dict()["differences"])[:4] == ["mu", "phi", "sigma", "h at position 0"]
    wrong = CrossCheck(svjax.sample(y, priors=Priors.ksc()), check.reference)
    assert not wrong.agrees
    assert "differs" in str(wrong)
