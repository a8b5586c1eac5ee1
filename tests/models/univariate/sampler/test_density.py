"""The samplers' density and the NumPyro reference share no mathematics, so each checks the other."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density as numpyro_log_density
from scipy import stats

from svjax import Model, Priors, samplers, simulate
from svjax.models.univariate.estimators.laplace import log_densities
from svjax.volatility.coordinates import from_coordinates, to_coordinates

pytestmark = pytest.mark.usefixtures("x64")
Y = np.array([0.3, np.nan, -1.2, 0.0, 2.5, -0.4, 0.1, 0.9, -0.2, -1.7, 0.6, 0.4])
CASES = {
    "t and a mean": (
        Model(errors="t", constant=True, ar=1),
        Priors.stan(sigma=dist.HalfNormal(0.5), nu=dist.LogNormal(2.0, 0.5)),
    ),
    "leverage and intercept": (Model(leverage=True, start="estimated"), Priors.lecture()),
    "random walk": (Model(dynamics="random-walk"), Priors.lecture()),
    "skew, a premium, volatility regressors and a joint prior": (
        Model(errors="t", skew=True, in_mean="variance", constant=True, ar=1),
        Priors.lecture(coefficients=dist.MultivariateNormal(np.array([0.1, 0.2]), np.array([[1, 0.4], [0.4, 0.5]]))),
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=pytest.mark.exhaustive if "skew" in case else ()) for case in CASES]
)
def test_log_density_is_the_references_times_the_jacobian(case):
    model, priors = CASES[case]
    w = np.cos(np.arange(len(Y))) if model.skew else None
    density = samplers.log_density(model, priors, y=Y, volatility_x=w)._target
    space = density.space
    reference = samplers.numpyro_model(model, priors, y=Y, centred=True, volatility_x=w)

    def natural(position):
        params, h = density.unpack(position)
        return jnp.append(jnp.array(list(space.values(params).values())), h)

    @jax.jit
    def both(position):
        point, size = natural(position), len(space.free)
        sites = dict(zip(space.free, point[:size], strict=True)) | {"h": point[size:]}
        return density(position), numpyro_log_density(reference, (), {}, sites)[0], point

    position = np.random.default_rng(0).normal(size=len(space.free) + len(Y))
    ours, theirs, _ = both(position)
    jacobian = [(both(position + step)[2] - both(position - step)[2]) / 2e-6 for step in 1e-6 * np.eye(len(position))]
    constant = np.linalg.slogdet(density.mode.root)[1]
    assert float(ours) + constant == pytest.approx(float(theirs) + np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_coordinates_invert_with_the_right_jacobian_up_to_the_ends_of_phi():
    density = samplers.log_density(y=Y)._target
    space, level = density.space, density.level

    def natural(position):
        values, log_jacobian = from_coordinates(space, space.free, position, level)
        return jnp.array([values[name] for name in space.free]), (values, log_jacobian)

    @jax.jit
    def check(position):
        jacobian, (values, log_jacobian) = jax.jacfwd(natural, has_aux=True)(position)
        return to_coordinates(space, space.free, values, level), log_jacobian - jnp.linalg.slogdet(jacobian)[1]

    for phi in (-4.6, -3.9, 0.0, 2.0, 3.9, 4.0, 4.6):
        back, error = check(position := np.array([0.4, phi, 1.5]))
        np.testing.assert_allclose([*back, error], [*position, 0], atol=1e-6)


@pytest.mark.exhaustive
def test_the_modes_curvature_is_right_on_a_long_series():
    density = samplers.log_density(y=simulate(60_000, {"mu": -1.0, "phi": 0.97, "sigma": 0.2}, seed=3)["y"])._target
    points = density.mode.mean + np.vstack([np.eye(3), -np.eye(3), np.zeros(3)]) @ density.mode.root.T
    values, _ = log_densities(density.space, density.data, density.level, points, density.moments.mean, 0.0)
    # One standard deviation either way lowers a normal log density by a half.
    np.testing.assert_allclose(2 * values[-1] - values[:3] - values[3:6], 1, atol=0.05)


def test_the_hand_written_force_is_the_gradient():
    density = samplers.log_density(CASES["leverage and intercept"][0], Priors.lecture(), y=Y)._target

    @jax.jit
    def both(z):
        whitening = density.whitening(density.mode.mean)
        automatic = jax.grad(lambda z: density.log_joint(whitening, density.path(whitening, z)).sum())(z)
        return density.path_gradient(whitening, density.path(whitening, z)), automatic

    np.testing.assert_allclose(*both(np.random.default_rng(0).normal(size=len(Y))), atol=1e-9)


@pytest.mark.exhaustive
def test_the_reference_nests_in_a_users_model_and_draws_from_cut_priors():
    volatility = samplers.numpyro_model(priors=Priors(mu=-1.0, phi=dist.Normal(0.8, 0.5)))

    def own(y):
        drift = numpyro.sample("drift", dist.Normal())
        for name in "ab":
            with numpyro.handlers.scope(prefix=name):
                volatility(y - drift)

    draws = Predictive(own, num_samples=2000)(jax.random.key(0), Y)
    assert draws["b/h"].shape == (2000, 12)
    assert stats.kstest(np.asarray(draws["a/phi"]), stats.truncnorm(-3.6, 0.4, 0.8, 0.5).cdf).pvalue > 0.001


@pytest.mark.exhaustive
def test_the_cheap_force_under_t_errors_and_leverage_is_nearly_the_gradient():
    model = Model(errors="t", leverage=True)
    y = simulate(200, {"mu": -1.0, "phi": 0.95, "sigma": 0.3, "nu": 6.0, "rho": -0.7}, model)["y"]
    density = samplers.log_density(model, y=y.where(y.index != 50))._target
    position = density.initial_position()
    exact = jax.jit(jax.grad(density))(position)[5:]
    cheap = jax.jit(lambda position: density.path_gradient(*density.split(position)))(position)
    # The gradient is about one on each date, and errors this small cost no acceptance.
    assert np.sqrt(np.mean((cheap - exact) ** 2)) < 0.005
