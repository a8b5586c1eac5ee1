"""svjax inside NumPyro: the latent path, and `Predictive` and `log_likelihood` on every model's reference."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import stats

from svjax import VAR, FactorModel, FactorPriors, InputError, Model, Params, Priors, VARPriors, samplers

KEY = jax.random.key(0)
DRAWS = 4000
Y = np.array([0.5, -1.0, np.nan, 2.0, 0.0])
TABLE = np.random.default_rng(0).normal(size=(12, 3))
TABLE[5, 1] = np.nan
NARROW = Priors(mu=dist.Normal(0.0, 1.0), phi=dist.Uniform(0.3, 0.9), sigma=dist.Uniform(0.2, 0.6))


def predicted(model, *arguments, draws=DRAWS, given=None, **options):
    predictive = Predictive(model, given, num_samples=None if given else draws, parallel=True)
    return jax.device_get(jax.jit(lambda: predictive(KEY, *arguments, **options))())


def scored(model, sites, *arguments):
    return jax.jit(lambda: log_likelihood(model, {n: v for n, v in sites.items() if n != "y"}, *arguments))()


def assert_standard_normal(values):
    """Hold independent values standard normal, by a test that right ones fail once in ten thousand times."""
    assert stats.kstest(np.ravel(values), "norm").pvalue > 1e-4


def dense_law(params, n):
    """The mean and covariance of a path, from its loadings on the start and the shocks."""
    phi, mu = (1.0, 0.0) if params.phi is None else (params.phi, params.mu)
    dates = np.arange(n)
    loadings = np.tril(phi ** np.abs(dates[:, None] - dates))
    variances = np.full(n, params.sigma**2)
    if params.h0 is None:
        variances[0] /= 1 - phi**2
        return np.full(n, mu), loadings * variances @ loadings.T
    variances[0] += (phi * (params.h0_sd or 0)) ** 2
    return mu + phi ** (dates + 1) * (params.h0 - mu), loadings * variances @ loadings.T


PATHS = [Params(-1.0, 0.8, 0.4), Params(sigma=0.4, h0=2.0), Params(-1.0, -0.5, 0.4, h0=2.0, h0_sd=0.7, nu=5.0)]


@pytest.mark.parametrize("params", PATHS, ids=["stationary", "random walk", "from h0"])
def test_the_latent_path_has_the_dense_normal_law_in_both_forms(params, x64):
    mean, covariance = dense_law(params, 5)
    noise = np.cos(np.arange(5.0))

    @jax.jit
    def both(params):
        h = handlers.substitute(samplers.numpyro_latent, {"g_noise": noise})("g", 5, params)
        return h, log_density(samplers.numpyro_latent, ("g", 5, params), {"centred": True}, {"g": h})[0]

    h, density = both(params)
    np.testing.assert_allclose(h, mean + np.linalg.cholesky(covariance) @ noise)
    assert density == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(h))


@pytest.mark.exhaustive
@pytest.mark.parametrize("centred", [False, True])
def test_the_latent_path_can_be_drawn(centred, x64):
    mean, covariance = dense_law(PATHS[0], 5)
    h = predicted(samplers.numpyro_latent, "h", 5, PATHS[0], centred=centred)["h"]
    assert_standard_normal(np.linalg.solve(np.linalg.cholesky(covariance), (h - mean).T))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("h", 0, PATHS[0]), "n must"),
        ((5, "h", PATHS[0]), "name of a site"),
        (("h", 5, {"sigma": 1.0}), "svjax.Params"),
        (("h", 5, Params(sigma=1.0)), "sigma and h0"),
        (("h", 5, Params(phi=0.9, sigma=1.0)), "mu, phi and sigma"),
        (("h", 5, Params(np.zeros(5), 0.9, 1.0)), "mu must be a single number"),
    ],
)
def test_a_bad_latent_path_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        samplers.numpyro_latent(*arguments)


@pytest.mark.exhaustive
@pytest.mark.parametrize("centred", [False, True])
def test_one_series_is_drawn_and_scored_date_by_date(centred, x64):
    model = samplers.numpyro_model(Model(errors="t"), NARROW, centred=centred)
    sites = predicted(model, Y)
    nu = sites["nu"][:, None]
    law = stats.t(nu, 0, np.exp(sites["h"] / 2) * np.sqrt(1 - 2 / nu))
    assert_standard_normal(stats.norm.ppf(law.cdf(sites["y"])))
    scores = scored(model, sites, Y)
    assert list(scores) == ["y"]
    np.testing.assert_allclose(scores["y"], np.nan_to_num(law.logpdf(Y)), rtol=1e-6)
    np.testing.assert_array_equal(predicted(model, n=5)["y"], sites["y"])


@pytest.mark.exhaustive
def test_draws_given_a_posterior_have_its_leverage_and_the_observed_lags(x64):
    model = samplers.numpyro_model(Model(leverage=True, ar=1), y=Y)
    noise = np.array([0.3, -1.0, 0.5, 2.0, -0.7])
    point = {"mu": -1.0, "phi": 0.0, "sigma": 0.5, "rho": -0.6, "ar1": 0.4, "noise": noise}
    y = predicted(model, given={name: np.stack([value] * DRAWS) for name, value in point.items()})["y"]
    rho = np.array([-0.6] * 4 + [0])
    errors = (y - 0.4 * np.append(np.nan, Y[:-1])) / np.exp((-1 + 0.5 * noise) / 2)
    standard = (errors - rho * np.roll(noise, -1)) / np.sqrt(1 - rho**2)
    assert np.isnan(y[:, [0, 3]]).all()
    assert_standard_normal(standard[:, [1, 2, 4]])


@pytest.mark.exhaustive
def test_a_hierarchical_model_has_the_density_of_its_cut_priors(x64):
    def model():
        centre = numpyro.sample("centre", dist.Normal())
        priors = Priors(mu=dist.Normal(centre, 1.0), phi=dist.Normal(centre, 0.5), sigma=0.3)
        samplers.numpyro_model(priors=priors)(Y)

    def by_scipy(centre):
        phi = stats.truncnorm((-1 - centre) / 0.5, (1 - centre) / 0.5, centre, 0.5).logpdf(0.9)
        rest = stats.norm.logpdf([centre, *np.zeros(5), *Y[~np.isnan(Y)]]).sum()
        return stats.norm.logpdf(0, centre) + phi + rest

    def density(centre):
        return log_density(model, (), {}, {"centre": centre, "mu": 0.0, "phi": 0.9, "noise": jnp.zeros(5)})[0]

    value, slope = jax.jit(jax.value_and_grad(density))(0.7)
    assert [value, density(0.7)] == pytest.approx([by_scipy(0.7)] * 2)
    assert slope == pytest.approx((by_scipy(0.7 + 1e-6) - by_scipy(0.7 - 1e-6)) / 2e-6, rel=1e-6)


@pytest.mark.exhaustive
def test_a_factor_model_is_drawn_and_scored_date_by_date(x64):
    model = samplers.numpyro_model(FactorModel(2, constant=True), FactorPriors(idiosyncratic=NARROW), y=TABLE)
    sites = predicted(model, draws=200)
    scores = scored(model, sites)
    assert list(scores) == ["y"]
    loadings, constant = sites["params/loadings"], sites["params/constant"]
    covariance = np.einsum("nij,njt,nkj->ntik", loadings, np.exp(sites["g"]), loadings)
    covariance += np.einsum("nit,ik->ntik", np.exp(sites["h"]), np.eye(3))
    assert_standard_normal(np.linalg.solve(np.linalg.cholesky(covariance), (sites["y"] - constant[:, None])[..., None]))
    for date, row in enumerate(TABLE):
        seen = ~np.isnan(row)
        law = stats.multivariate_normal(constant[0, seen], covariance[0, date][np.ix_(seen, seen)])
        assert scores["y"][0, date] == pytest.approx(law.logpdf(row[seen]), rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("impact", ["triangular", "free"])
def test_a_var_is_drawn_and_scored_date_by_date(impact, x64):
    volatility = Priors(phi=dist.Uniform(0.3, 0.9), sigma=0.4, mu=-1.0 if impact == "triangular" else None)
    priors = VARPriors(constant_sd=1.0, slope_sd=1.0, volatility=volatility)
    x = np.cos(np.arange(12.0))
    model = samplers.numpyro_model(VAR(2, impact=impact), priors, y=TABLE, x=x)
    sites = predicted(model, draws=200)
    lags, b, sd = sites["params/lags"], sites["params/impact"], np.exp(sites["h"].mT / 2)

    def shocks(y):
        mean = sites["params/constant"][:, None] + sites["params/slopes"].mT * x[2:, None]
        return (y[:, 2:] - mean - y[:, 1:-1] @ lags[:, 0].mT - y[:, :-2] @ lags[:, 1].mT) @ b.mT

    table = np.tile(TABLE, (200, 1, 1))
    assert_standard_normal(shocks(np.concatenate([table[:, :2], sites["y"]], axis=1)) / sd)
    table[:, 5, 1] = np.nanmean(TABLE[:, 1]) + np.nanstd(TABLE[:, 1]) * sites["gaps"][:, 0]
    scores = scored(model, sites)
    assert list(scores) == ["y"]
    expected = stats.norm(0, sd).logpdf(shocks(table)).sum(axis=2) + np.linalg.slogdet(b)[1][:, None]
    np.testing.assert_allclose(scores["y"], expected, rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "model",
    [FactorModel(1, errors="t", leverage=True), VAR(1, errors="t", outliers=True, dynamics="random-walk")],
    ids=["factor", "var"],
)
def test_the_richest_models_of_a_table_can_be_drawn_in_single_precision(model):
    if isinstance(model, VAR):
        priors = VARPriors(volatility=Priors(h0=0.0, sigma=0.2), outlier_rate=0.1)
    else:
        terms = Priors(mu=0.0, phi=0.9, sigma=0.2, rho=-0.5)
        priors = FactorPriors(loading_sd=1, idiosyncratic=terms, factors=terms)
    y = predicted(samplers.numpyro_model(model, priors, y=TABLE), draws=3)["y"]
    assert y.shape == (3, 12 - getattr(model, "lags", 0), 3)
    assert np.isfinite(y).all()


def test_what_a_reference_lacks_is_named():
    for call, message in [
        (lambda: samplers.numpyro_model()(), "pass its length as n"),
        (lambda: samplers.numpyro_model()(Y, n=5), "not both"),
        (lambda: samplers.numpyro_model(FactorModel(1)), "Pass that as y"),
        (lambda: samplers.numpyro_model(VAR(1)), "must be a table"),
        (lambda: samplers.numpyro_model(VAR(1), y=TABLE, centred=True), "VAR takes no centred"),
        (lambda: samplers.numpyro_model("t"), "svjax.Model"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
