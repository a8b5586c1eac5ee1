"""Fat tails, leverage, a mean and the lecture's models."""

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError, Model, Priors
from svjax.core.crosscheck import CrossCheck
from svjax.runtime.diagnostics import mcse
from tests import shared

exhaustive = pytest.mark.exhaustive


@pytest.mark.parametrize("method", ["transport", pytest.param("gibbs", marks=exhaustive)])
@pytest.mark.parametrize(
    "model",
    [
        {"errors": "t", "leverage": True},
        *(pytest.param(model, marks=exhaustive) for model in ({}, {"errors": "t"}, {"leverage": True})),
    ],
    ids=str,
)
def test_spy_matches_the_exact_posterior(method, model):
    posterior = svjax.sample(shared.series("spy"), Model(**model), method=method, chains=2)
    exact = shared.row("exact_posterior", "spy", model=model)
    shared.assert_matches_reference(posterior, exact)
    assert posterior.log_evidence() == pytest.approx(exact["log_evidence"], abs=0.1)


@pytest.mark.parametrize(
    "options",
    [{}, *(pytest.param(options, marks=exhaustive) for options in ({"method": "gibbs"}, {"sweep": "textbook"}))],
    ids=str,
)
def test_the_lectures_random_walk_matches_the_exact_posterior(options):
    model, exact = (
        Model(dynamics="random-walk"),
        shared.row("exact_posterior", "cpi", model={"dynamics": "random-walk"}),
    )
    posterior = svjax.sample(shared.series("cpi"), model, priors=Priors.lecture(), **options)
    shared.assert_matches_reference(posterior, exact)
    assert posterior.log_evidence() == pytest.approx(exact["log_evidence"], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*divergent")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "numpyro"},
        *(pytest.param(o, marks=exhaustive) for o in ({"centred": True}, {"method": "nuts"}, {"method": "gibbs"})),
    ],
    ids=str,
)
def test_cpi_matches_the_exact_posterior_and_stan(options):
    posterior = svjax.sample(shared.series("cpi"), priors=Priors.stan(), chains=2, **options)
    shared.assert_matches_reference(posterior, shared.row("exact_posterior", "cpi", priors="stan"))
    stan = shared.reference("published")["stan"]
    for name, mean in stan["mean"].items():  # Stan reports over 700 effective draws.
        assert abs(posterior.params[name] - mean) < 4 * np.hypot(
            stan["sd"][name] / 700**0.5, mcse(posterior.draws[name])
        )


@exhaustive
@pytest.mark.filterwarnings("ignore:.*divergent")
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
    for options in [{}] + [{"sweep": "textbook"}] * (case == "lecture"):
        assert (other := CrossCheck(svjax.sample(y, model, **given, **options), check.reference)).agrees, other


@pytest.mark.filterwarnings("ignore:.*divergent")
def test_the_cross_check_passes_a_right_sampler_and_fails_another_posterior():
    y = shared.series("cpi")
    check = svjax.cross_check(y, priors=Priors.stan(), chains=2)
    assert check.agrees
    assert list(check.to_dict()["differences"])[:4] == ["mu", "phi", "sigma", "h at position 0"]
    wrong = CrossCheck(svjax.sample(y, priors=Priors.ksc()), check.reference)
    assert not wrong.agrees
    assert "differs" in str(wrong)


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
