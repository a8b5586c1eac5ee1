import math

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import AffineTransform, ExpTransform, PowerTransform
from scipy import stats

from svjax import InputError, Model, Priors
from svjax.volatility.layout import Layout
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.prior_laws import recognise
from svjax.volatility.priors import bounds, log_mass
from svjax.volatility.records import restore_priors
from svjax.volatility.space import build_space

POINT = {"mu": -0.7, "phi": 0.93, "sigma": 0.2, "nu": 9.0, "rho": -0.4}
REST = {"nu": stats.expon(2, 10), "rho": stats.beta(4, 4, -1, 2)}


@pytest.mark.parametrize(
    ("preset", "mu", "phi", "log_sigma"),
    [
        ("default", stats.norm(0, 100), stats.beta(5, 1.5, -1, 2), stats.halfnorm.logpdf(0.2)),
        (
            "ksc",
            stats.norm(0, 10**0.5),
            stats.beta(20, 1.5, -1, 2),
            np.log(0.4 * stats.invgamma.pdf(0.04, 2.5, 0, 0.025)),
        ),
        ("stan", stats.cauchy(0, 10), stats.uniform(-1, 2), stats.halfcauchy(0, 5).logpdf(0.2)),
    ],
)
def test_presets_have_the_stated_densities(preset, mu, phi, log_sigma, x64):
    space = build_space(Layout(Model(errors="t", leverage=True)), getattr(Priors, preset)(), None)
    expected = {name: law.logpdf(POINT[name]) for name, law in {"mu": mu, "phi": phi, **REST}.items()}
    for name, value in {**expected, "sigma": log_sigma}.items():
        assert space.log_prior({name: np.float64(POINT[name])}) == pytest.approx(value)


@pytest.mark.parametrize(
    "prior",
    [
        dist.Gamma(2.0, 3.0),
        dist.Uniform(0.1, 0.9),
        dist.InverseGamma(3.0, 1.5),
        dist.TransformedDistribution(dist.InverseGamma(3.0, 1.5), PowerTransform(0.5)),
        dist.TransformedDistribution(dist.Beta(0.5, 3.0), AffineTransform(1.0, -2.0)),
        dist.TransformedDistribution(dist.HalfCauchy(2.0), AffineTransform(0.1, 3.0)),
    ],
    ids=lambda prior: str(recognise(prior)),
)
def test_one_formula_gives_numpyros_densities(prior, x64):
    law, points = recognise(prior), np.array([0.2, 0.7])
    for form in (law.density(), law.distribution()):
        np.testing.assert_allclose(form.log_prob(points), prior.log_prob(points), rtol=1e-6)


def test_other_distributions_are_not_mistaken_for_common_ones():
    squared = dist.TransformedDistribution(dist.HalfNormal(1.0), PowerTransform(2.0))
    assert [
        recognise(prior) for prior in (dist.LogNormal(), dist.Chi2(3.0), dist.TruncatedNormal(low=0.0), squared)
    ] == [None] * 4


def test_the_lectures_priors_take_their_hyperparameters(x64):
    priors = Priors.lecture(sigma2_scale=0.4, sigma2_df=6, h0_var=9, phi_mean=0.5, intercept_var=0.25)
    space = build_space(Layout(Model(start="estimated")), priors, None)
    expected = stats.norm.logpdf(0.3, [0, 0.5, 0], [0.5, 1, 3]).sum() + np.log(
        0.6 * stats.invgamma.pdf(0.09, 3, 0, 0.2)
    )
    assert space.log_prior(dict.fromkeys(space.free, np.float64(0.3))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "priors", "mass"),
    [
        ("phi", Priors.lecture(), stats.norm.cdf(1) - stats.norm.cdf(-1)),
        ("sigma", Priors(sigma2=dist.Normal(1.0, 1.0)), stats.norm.cdf(1)),
        ("sigma", Priors(sigma2=dist.LogNormal()), 1),
        ("nu", Priors(nu=dist.Exponential(0.5)), np.exp(-1)),
    ],
)
def test_the_mass_of_a_cut_prior(name, priors, mass):
    assert log_mass(name, DOMAINS[name], priors.internals[name]) == pytest.approx(np.log(mass), abs=1e-6)


def test_changing_one_prior_keeps_the_others():
    assert repr(Priors.ksc(sigma=0.1)) == repr(Priors.ksc()).replace(
        repr(Priors.ksc()).split("sigma=")[1].split(", nu")[0], "0.1"
    )
    assert Priors(sigma2=0.04).sigma == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("name", "prior", "expected"),
    [
        ("phi", dist.Normal(0.9, 1.0), (-1, 1)),
        ("phi", dist.Beta(20.0, 1.5), (0, 1)),
        ("phi", dist.TransformedDistribution(dist.Beta(2.0, 2.0), AffineTransform(0.5, 0.25)), (0.5, 0.75)),
        ("sigma", Priors(sigma2=dist.Uniform(1.0, 4.0)).sigma, (1, 2)),
        ("sigma", Priors.ksc().sigma, (0, math.inf)),
        ("nu", dist.Gamma(2.0, 0.1), (2, math.inf)),
        ("sigma", dist.TransformedDistribution(dist.Uniform(-3.0, -2.0), ExpTransform()), np.exp([-3, -2])),
        ("sigma", dist.LogUniform(0.05, 0.5), (0.05, 0.5)),
        ("mu", dist.TruncatedNormal(0.0, 1.0, high=-1.0), (-math.inf, -1)),
    ],
)
def test_a_prior_is_cut_to_the_parameters_domain(name, prior, expected):
    assert bounds(DOMAINS.get(name, REAL_LINE), prior) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Priors(phi=1.0), "between -1 and 1"),
        (lambda: Priors(sigma=float("nan")), "sigma=nan"),
        (lambda: Priors(sigma=stats.norm()), "NumPyro distribution"),
        (lambda: Priors(nu=dist.Poisson(5.0)), "continuous"),
        (lambda: Priors(nu=dist.Uniform(0.0, 1.0)), "no mass"),
        (lambda: Priors(sigma=0.1, sigma2=0.1), "not for both"),
        (lambda: Model(errors="student"), "'normal', 't'"),
        (lambda: Model(ar=-1), "at least 0"),
        (lambda: Model(dynamics="random-walk", start="stationary"), "no stationary law"),
    ],
)
def test_bad_specifications_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_half_t_prior_lives_on_the_positive_numbers():
    prior = Priors(sigma=dist.FoldedDistribution(dist.StudentT(3.0, 0.0, 1.0))).internals["sigma"]
    assert (bounds(DOMAINS["sigma"], prior), log_mass("sigma", DOMAINS["sigma"], prior)) == ((0, np.inf), 0)


@pytest.mark.parametrize("family", ["enable_validation", "__class__", "Nothing"])
def test_a_saved_family_must_be_a_known_distribution(family):
    with pytest.raises(ValueError, match="no known prior"):
        restore_priors({"mu": {"law": {"family": family, "arguments": [0.0, 1.0]}}})
