"""A user's own model in the filters, beside the built-in one, the Kalman filter and a dense grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson
from scipy import stats

import svjax
from svjax import InputError, Params, StateSpace
from svjax.kernels import particle, quadrature, simulate
from tests.kernels.models import restated

KEY = jax.random.key(0)
THETA = {"mu": -1.0, "phi": 0.9, "sigma": 0.4, "rho": -0.5}
exhaustive = pytest.mark.exhaustive


def exact(model, y, points=64):
    return quadrature.loglik(model, y, quadrature.posterior_grid(model, y, points))


def assert_mean_is(draws, expected):
    draws = np.asarray(draws)
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * stats.sem(draws)).all(), (draws.mean(axis=0), expected)


def differences(function, point, step=1e-5):
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )


LIKELIHOODS = {
    "sir": lambda model, y: particle.sir(KEY, model, y, 50).loglik,
    "sorted": lambda model, y: particle.csir(KEY, model, y, 50).loglik,
    "binned": lambda model, y: particle.csir(KEY, model, y, 400).loglik,
    "exact": exact,
}


@exhaustive
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_restated_model_gives_the_built_in_score(name, y, x64):
    with_score = jax.jit(jax.value_and_grad(LIKELIHOODS[name]))
    (ours, score), (expected, built_in) = with_score(restated(**THETA), y), with_score(Params(**THETA), y)
    assert ours == pytest.approx(float(expected), abs=1e-6)
    assert score.theta == pytest.approx({name: float(getattr(built_in, name)) for name in THETA}, abs=1e-4)


@pytest.mark.parametrize("name", ["sir", *(pytest.param(name, marks=exhaustive) for name in ("binned", "exact"))])
def test_the_result_has_the_dtype_of_y(name, y, x64):
    space = restated(**{name: np.float64(value) for name, value in THETA.items()})
    assert jax.eval_shape(LIKELIHOODS[name], space, y.astype("f4")).dtype == "float32"


# A state of two numbers, seen through two series, with an input.
SLOPES = np.array([[0.8, 0.2], [-0.1, 0.6]])
LOADINGS = np.array([[1.0, 0.0], [0.5, 1.0]])
POINT = np.array([1.0, 0.3, 0.9, 0.5])  # The slopes' multiple, a root's entry, the noise's sd, and x's effect.


def linear_space(theta, x):
    def transition(y, h, theta, x):
        return theta[0] * jnp.dot(SLOPES, h) + theta[3] * x["push"], jnp.array([[0.5, 0], [theta[1], 0.4]])

    def log_density(y, h, theta, x):
        terms = norm.logpdf(jnp.nan_to_num(y), jnp.dot(LOADINGS, h), theta[2])
        return jnp.sum(terms, where=~jnp.isnan(y))

    def draw(key, h, theta, x):
        return jnp.dot(LOADINGS, h) + theta[2] * jax.random.normal(key, (2,))

    return StateSpace(lambda theta: (jnp.zeros(2), jnp.array([1.0, 0.5])), transition, log_density, theta, draw, x)


def kalman_filter(theta, y, push):
    """Return the log-likelihood, the filtered means and the standardised errors."""
    mean, cov, root = np.zeros(2), np.diag([1.0, 0.25]), np.array([[0.5, 0], [theta[1], 0.4]])
    loglik, means, errors = 0.0, [], []
    for row, pushed in zip(y, push, strict=True):
        seen = ~np.isnan(row)
        if seen.any():
            loadings = LOADINGS[seen]
            total, error = loadings @ cov @ loadings.T + theta[2] ** 2 * np.eye(seen.sum()), row[seen] - loadings @ mean
            loglik += stats.multivariate_normal(cov=total).logpdf(error)
            errors.extend(np.linalg.solve(np.linalg.cholesky(total), error))
            gain = cov @ loadings.T @ np.linalg.inv(total)
            mean, cov = mean + gain @ error, cov - gain @ loadings @ cov
        means.append(mean)
        mean, cov = (
            theta[0] * SLOPES @ mean + theta[3] * pushed,
            theta[0] ** 2 * SLOPES @ cov @ SLOPES.T + root @ root.T,
        )
    return loglik, np.array(means), np.array(errors)


@exhaustive
@pytest.mark.parametrize("gradient", ["moves", "density"])
def test_a_vector_state_matches_the_kalman_filter_and_its_score(gradient, x64):
    push = np.random.default_rng(0).normal(size=(20, 2))
    y = np.array(simulate(KEY, linear_space(POINT, {"push": push}), 20)[0])
    y[3], y[7, 0], y[19, 1] = np.nan, np.nan, np.nan

    def run(theta, key):
        found = particle.sir(key, linear_space(theta, {"push": push}), y, 4000, [0.1, 0.5, 0.9], gradient=gradient)
        return found.loglik, found.filtered

    keys = jax.random.split(KEY, 60)
    (logliks, filtered), scores = jax.jit(jax.vmap(jax.value_and_grad(run, has_aux=True), (None, 0)))(POINT, keys)
    loglik, means, _ = kalman_filter(POINT, y, push)
    assert_mean_is(np.exp(logliks - loglik), 1.0)
    assert_mean_is(filtered.mean, means)
    assert_mean_is(filtered.quantiles[:, :, 1], means)
    assert_mean_is(scores, differences(lambda theta: kalman_filter(theta, y, push)[0], POINT))


@exhaustive
def test_simulated_rows_have_white_errors_under_the_kalman_filter(x64):
    push = np.random.default_rng(0).normal(size=(1000, 2))
    y, h = jax.jit(simulate, static_argnums=2)(KEY, linear_space(POINT, {"push": push}), 1000)
    assert y.shape == h.shape == (1000, 2)
    errors = kalman_filter(POINT, np.asarray(y), push)[2]
    assert_mean_is(np.c_[errors, errors**2, errors * np.roll(errors, 2)], [0, 1, 0])


@exhaustive
@pytest.mark.parametrize("model", [Params(**THETA), restated(**THETA)], ids=["built-in", "restated"])
def test_simulation_has_the_models_moments(model, x64):
    y, h = jax.jit(jax.vmap(lambda key: simulate(key, model, 3)))(jax.random.split(KEY, 20_000))
    error, shock = y[:, 1] * np.exp(-h[:, 1] / 2), (h[:, 2] + 1 - 0.9 * (h[:, 1] + 1)) / 0.4
    moments = np.c_[h[:, 0], (h[:, 0] + 1) ** 2, error**2, shock**2, error * shock]
    assert_mean_is(moments, [-1, 0.16 / 0.19, 1, 1, -0.5])


@exhaustive
def test_the_score_of_sir_is_consistent_and_a_discount_steadies_it(y, x64):
    def score(key, discount):
        return jax.grad(lambda point: particle.sir(key, Params(*point), y, 2000, discount=discount).loglik)(point)

    point, scores = np.array([-1.0, 0.9, 0.4]), jax.jit(jax.vmap(score, (0, None)))
    whole, discounted = (scores(jax.random.split(KEY, 100), discount) for discount in (1.0, 0.5))
    assert_mean_is(whole, differences(jax.jit(lambda point: exact(Params(*point), y)), point))
    assert discounted.std(axis=0).sum() < whole.std(axis=0).sum()


@exhaustive
def test_the_score_by_the_density_passes_through_an_entry_without_noise(x64):
    """The state is that of an AR(2): its last value, and a multiple of the one before."""
    point, y = np.array([0.5, 0.3, 0.8, 0.4]), np.random.default_rng(0).normal(size=8)

    def loglik(theta, key):
        space = StateSpace(
            lambda theta: (jnp.array([0, theta[3]]), jnp.array([1.0, 0.0])),
            lambda y, h, theta, x: (jnp.array([theta[0] * h[0] + h[1], theta[1] * h[0]]), jnp.array([theta[2], 0])),
            lambda y, h, theta, x: norm.logpdf(y, h[0]),
            theta,
        )
        return particle.sir(key, space, y, 4000, gradient="density").loglik

    def dense(theta):
        inverse = np.linalg.inv(np.eye(8) - theta[0] * np.eye(8, k=-1) - theta[1] * np.eye(8, k=-2))
        cov = inverse @ np.diag(np.r_[1, np.full(7, theta[2] ** 2)]) @ inverse.T + np.eye(8)
        return stats.multivariate_normal(theta[3] * inverse[:, 1], cov).logpdf(y)

    scores = jax.jit(jax.vmap(jax.grad(loglik), (None, 0)))(point, jax.random.split(KEY, 60))
    assert_mean_is(scores, differences(dense, point))


def growth(theta, dates):
    """Return the model of Gordon, Salmond and Smith (1993), with a varying scale. Its state's law has two modes."""

    def transition(y, h, theta, x):
        return h / 2 + theta[0] * h / (1 + h**2) + 8 * jnp.cos(1.2 * x), 3 + jnp.tanh(h / 10)

    def log_density(y, h, theta, x):
        return norm.logpdf(y, h**2 / 20, theta[1])

    def draw(key, h, theta, x):
        return h**2 / 20 + theta[1] * jax.random.normal(key)

    return StateSpace(lambda theta: (0.0, 2.0), transition, log_density, theta, draw, np.arange(dates))


def dense_growth_loglik(theta, y):
    grid = np.linspace(-40, 40, 641)
    mass, loglik = stats.norm.pdf(grid, 0, 2) / 8, 0.0
    for date, value in enumerate(y):
        mass = mass * stats.norm.pdf(value, grid**2 / 20, theta[1])
        loglik += np.log(mass.sum())
        mean, sd = grid / 2 + theta[0] * grid / (1 + grid**2) + 8 * np.cos(1.2 * date), 3 + np.tanh(grid / 10)
        mass = (
            mass
            / mass.sum()
            / sd
            @ np.exp(-0.5 * ((grid - mean[:, None]) / sd[:, None]) ** 2)
            / (8 * (2 * np.pi) ** 0.5)
        )
    return loglik


@exhaustive
def test_a_nonlinear_model_matches_a_dense_grid(x64):
    theta = np.array([25.0, 1.0])
    space = growth(theta, 30)
    y = np.asarray(simulate(KEY, space, 30)[0])
    expected = dense_growth_loglik(theta, y)
    found, score = jax.jit(jax.value_and_grad(lambda space: exact(space, y, 256), allow_int=True))(space)
    assert found == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(score.theta, differences(lambda theta: dense_growth_loglik(theta, y), theta), atol=1e-3)
    logliks = jax.jit(jax.vmap(lambda key: particle.sir(key, space, y, 5000).loglik))(jax.random.split(KEY, 40))
    assert_mean_is(np.exp(logliks - expected), 1.0)


def local_level(start_sd, step_sd, noise_sd, start=0.0):
    theta = {"start": start, "start_sd": start_sd, "step_sd": step_sd, "noise_sd": noise_sd}
    return StateSpace(_level_start, _level_step, _level_density, theta)


def _level_start(theta):
    return theta["start"], theta["start_sd"]


def _level_step(y, h, theta, x):
    return h, theta["step_sd"]


def _level_density(y, h, theta, x):
    return norm.logpdf(y, h, theta["noise_sd"])


@exhaustive
def test_the_grid_finds_a_state_in_any_units_and_its_check_is_honest(x64):
    check = jax.jit(quadrature.check_grid, static_argnums=2)
    cases = {
        "tiny units": (1e-6, 1e-7, 2e-7, 1e-4, 0),
        "a diffuse start": (1e3, 1.0, 1.0, 0.0, 0),
        "a known start": (0.0, 1.0, 1.0, 5.0, 0),
        "precise data": (1.0, 1.0, 1e-3, 0.0, 0),
        "a jump of 40 sds": (1.0, 0.5, 1.0, 0.0, 40),
    }
    generator, dates = np.random.default_rng(0), np.arange(30)
    for name, (start_sd, step_sd, noise_sd, start, jump) in cases.items():
        cov = start_sd**2 + step_sd**2 * np.minimum.outer(dates, dates) + noise_sd**2 * np.eye(30)
        root = np.linalg.cholesky(cov)
        y = start + root @ generator.normal(size=30) + jump * (dates >= 15)
        expected = stats.norm.logpdf(np.linalg.solve(root, y - start)).sum() - np.log(np.diag(root)).sum()
        found = check(local_level(start_sd, step_sd, noise_sd, start), y, 48)
        assert found.loglik == pytest.approx(expected, abs=1e-5), name
        assert found.error < 1e-5, name
        assert found.points_needed <= 48, name
    too_few = check(local_level(1.0, 0.01, 1.0, 0.0), y - 20, 48)
    assert too_few.error > 0.01
    assert too_few.points_needed > 48


@exhaustive
def test_a_known_start_has_its_derivative_and_a_grid_may_leave_the_domain(x64):
    def loglik(start, grid):
        space = StateSpace(
            lambda start: (start, 0.0),
            lambda y, rate, start, x: (2 + 0.8 * rate, 0.2 * jnp.sqrt(rate)),
            lambda y, rate, start, x: poisson.logpmf(y, rate),
            start,
        )
        return quadrature.loglik(space, np.array([8, 12, 9]), grid)

    with_slope = jax.jit(jax.value_and_grad(loglik))
    found, slope = with_slope(9.03, np.linspace(-5, 20, 251))
    assert found == pytest.approx(float(with_slope(9.03, np.linspace(1, 20, 251))[0]), abs=1e-9)
    step = [float(with_slope(9.03 + move, np.linspace(1, 20, 251))[0]) for move in (-1e-5, 1e-5)]
    assert slope == pytest.approx((step[1] - step[0]) / 2e-5, abs=1e-6)


@exhaustive
def test_functions_that_ignore_missing_values_skip_the_row_and_get_zeros(x64):
    def space(clean):
        return StateSpace(
            lambda theta: (0.0, 1.0),
            lambda y, h, theta, x: (theta * h + 0.1 * clean(y).sum(), 0.5),
            lambda y, h, theta, x: norm.logpdf(y, theta * h).sum(),
            0.8,
        )

    y = np.array([[np.nan, np.nan], [0.5, 1.0], [np.nan, 2.0], [1.0, 0.3]])
    run = jax.jit(jax.value_and_grad(lambda space: (found := particle.csir(KEY, space, y, 50).log_densities) @ found))
    (found, score), (expected, careful_score) = run(space(lambda y: y)), run(space(jnp.nan_to_num))
    np.testing.assert_allclose([found, score.theta], [expected, careful_score.theta])
    assert np.flatnonzero(particle.sir(KEY, space(lambda y: y), y, 50).log_densities).tolist() == [1, 3]


def test_an_impossible_observation_gives_minus_infinity_and_the_filter_goes_on():
    space = local_level(1.0, 1.0, 1.0).replace(log_density=lambda y, h, theta, x: jnp.where(y > 0, -1.0, -jnp.inf))
    found = jax.jit(lambda y: particle.sir(KEY, space, y, 8).log_densities)(np.array([1.0, -1.0, 1.0]))
    assert found.tolist() == [-1, -np.inf, -1]


FAULTS = {
    "initial must return a pair": {"initial": lambda theta: 0.0},
    "initial must be a number or a vector": {"initial": lambda theta: (jnp.zeros((2, 2)), 1.0)},
    r"scale from the StateSpace's initial is an array of shape \(3,\)": {"initial": lambda theta: (0.0, jnp.ones(3))},
    r"mean from the StateSpace's transition is an array of shape \(1,\)": {
        "transition": lambda y, h, *_: (h[None], 1.0)
    },
    "scale from the StateSpace's transition": {"transition": lambda y, h, *_: (h, jnp.ones(2))},
    r"transition must take the arguments transition\(y, h, theta, x\)": {"transition": lambda h, theta: (h, 1.0)},
    "log_density must return a single number": {"log_density": lambda y, h, *_: jnp.ones(2) * h},
    "log_density must return numbers": {"log_density": lambda *_: None},
    r"x\['rate'\] is an array of shape \(4,\)": {"x": {"rate": np.ones(4)}},
    "log_density must be a function": {"log_density": 1.0},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_wrong_shape_names_the_function(message):
    for loglik in LIKELIHOODS.values():
        with pytest.raises(InputError, match=message):
            jax.eval_shape(loglik, local_level(1.0, 1.0, 1.0).replace(**FAULTS[message]), np.ones(5))


def test_a_method_that_cannot_serve_a_model_says_why():
    vector = linear_space(POINT, {"push": np.ones((5, 2))})
    for name in ("sorted", "exact"):
        with pytest.raises(InputError, match=r"Use particle\.sir"):
            jax.eval_shape(LIKELIHOODS[name], vector, np.ones((5, 2)))
    with pytest.raises(InputError, match="Give the StateSpace a function draw"):
        jax.eval_shape(lambda: simulate(KEY, local_level(1.0, 1.0, 1.0), 5))
    with pytest.raises(InputError, match="particles must be a whole number"):
        particle.sir(KEY, vector, np.ones((5, 2)), 0)
    with pytest.raises(InputError, match="discount must be between"):
        particle.sir(KEY, vector, np.ones((5, 2)), 10, discount=1.5)
    with pytest.raises(InputError, match="not Model"):
        particle.sir(KEY, svjax.Model(), np.ones(5), 10)
    with pytest.raises(KeyError, match=r"arose in the StateSpace's initial\(theta\)"):
        particle.sir(KEY, restated(), np.ones(5), 10)


def network_density(y, h, weights):
    return norm.logpdf(y, jnp.sum(weights["outer"] * jnp.tanh(weights["inner"] * h)), jnp.exp(h / 2))


@exhaustive
def test_an_observation_gets_arrays_in_theta_whole_even_with_the_size_of_the_grid(y, x64):
    def draw(key, h, weights):
        return jnp.sum(weights["outer"] * jnp.tanh(weights["inner"] * h))

    def as_theta(weights):
        return Params(-1.0, 0.9, 0.4, observation=svjax.Observation(network_density, draw), theta=weights)

    def as_closure(weights):
        functions = lambda y, h, _: network_density(y, h, weights), lambda key, h, _: draw(key, h, weights)
        return Params(-1.0, 0.9, 0.4, observation=svjax.Observation(*functions))

    def results(make):
        def run(weights):
            params = make(weights)
            return exact(params, y, 32), (particle.csir(KEY, params, y, 32).loglik, simulate(KEY, params, 32))

        weights = {"inner": np.random.default_rng(0).normal(size=32), "outer": np.full(32, 0.1)}
        return jax.jit(jax.value_and_grad(run, has_aux=True))(weights)

    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, atol=1e-9), results(as_theta), results(as_closure))
