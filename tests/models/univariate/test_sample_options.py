"""Fat tails, leverage, a mean and the lecture's models."""

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError, Model, Priors
from svjax.runtime.diagnostics import mcse
from tests import shared

exhaustive = pytest.mark.exhaustive


def test_fat_tails_and_leverage_match_the_exact_posterior():
    model = {"errors": "t", "leverage": True}
    posterior = svjax.sample(shared.series("spy"), Model(**model), chains=2)
    shared.assert_matches_reference(posterior, shared.row("exact_posterior", "spy", model=model))


@exhaustive
@pytest.mark.parametrize("method", ["transport", "gibbs"])
@pytest.mark.parametrize("model", [{}, {"errors": "t"}, {"leverage": True}, {"errors": "t", "leverage": True}], ids=str)
def test_spy_matches_the_exact_posterior(method, model):
    posterior = svjax.sample(shared.series("spy"), Model(**model), method=method, chains=2)
    exact = shared.row("exact_posterior", "spy", model=model)
    shared.assert_matches_reference(posterior, exact)
    assert posterior.log_evidence() == pytest.approx(exact["log_evidence"], abs=0.1)


@exhaustive
@pytest.mark.parametrize("options", [{}, {"method": "gibbs"}, {"sweep": "textbook"}], ids=str)
def test_the_lectures_random_walk_matches_the_exact_posterior(options):
    model, exact = (
        Model(dynamics="random-walk"),
        shared.row("exact_posterior", "cpi", model={"dynamics": "random-walk"}),
    )
    posterior = svjax.sample(shared.series("cpi"), model, priors=Priors.lecture(), **options)
    shared.assert_matches_reference(posterior, exact)
    assert posterior.log_evidence() == pytest.approx(exact["log_evidence"], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*divergent")
@exhaustive
@pytest.mark.parametrize(
    "options", [{"method": "numpyro"}, {"centred": True}, {"method": "nuts"}, {"method": "gibbs"}], ids=str
)
def test_cpi_matches_the_exact_posterior_and_stan(options):
    posterior = svjax.sample(shared.series("cpi"), priors=Priors.stan(), chains=2, **options)
    shared.assert_matches_reference(posterior, shared.row("exact_posterior", "cpi", priors="stan"))
    stan = shared.reference("published")["stan"]
    for name, mean in stan["mean"].items():  # Stan reports over 700 effective draws.
        assert abs(posterior.params[name] - mean) < 4 * np.hypot(
            stan["sd"][name] / 700**0.5, mcse(posterior.draws[name])
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nuts", "sweep": "textbook"}, 'belongs to method="gibbs"'),
        ({"centred": True, "mixture": 7}, "belongs to"),
        ({"method": "numpyro", "x": pd.Series(np.arange(50.0), name="y")}, "Rename that regressor"),
        ({"dtype": "float16"}, "'float32'"),
        ({"method": "numpyro", "dtype": np.float32}, "float64 only"),
    ],
)
def test_no_option_is_dropped(options, message):
    with pytest.raises(InputError, match=message):
        svjax.sample(np.sin(np.arange(50)), **options)
