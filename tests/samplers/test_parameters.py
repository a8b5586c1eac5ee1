"""`samplers.parameters`, and priors whose numbers are traced."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, ExpTransform
from scipy import integrate, stats

import svjax
from svjax import FactorModel, FactorPriors, InputError, Model, Params, Priors, VARPriors, samplers

KEY = jax.random.key(0)


def test_a_position_and_its_parameters_have_the_stated_priors_and_the_jacobian(dtype):
    space = samplers.parameters(Model(errors="t", leverage=True))
    position = np.array([-0.7, 2.0, -1.5, 1.0, -0.5], dtype)
    params, back, of_params, of_position = jax.jit(
        lambda u: (p := space.constrain(u), space.unconstrain(p), space.log_prior(p), space.log_prior(u))
    )(position)
    assert space.names == ("mu", "phi", "sigma", "nu", "rho")
    values = [-0.7, np.tanh(1.0), np.exp(-1.5), 2 + np.e, np.tanh(-0.25)]
    laws = stats.norm(0, 100), stats.beta(5, 1.5, -1, 2), stats.halfnorm(), stats.expon(2, 10), stats.beta(4, 4, -1, 2)
    expected = sum(law.logpdf(value) for law, value in zip(laws, values, strict=True))
    slopes = [(1 - values[1] ** 2) / 2, values[2], np.e, (1 - values[4] ** 2) / 2]
    np.testing.assert_allclose(params[:5], values, rtol=1e-5)
    np.testing.assert_allclose(back, position, rtol=1e-5)
    np.testing.assert_allclose([of_params, of_position], [expected, expected + np.log(slopes).sum()], rtol=1e-5)
    assert {leaf.dtype.name for leaf in jax.tree.leaves((params, back, of_params, of_position))} == {dtype}


def test_fixed_parameters_coefficients_and_mappings(x64):
    priors = Priors(phi=0.9, sigma=0.3, coefficients={"const": dist.Normal(1.0, 2.0), "ar1": 0.5})
    space = samplers.parameters(Model(constant=True, ar=1), priors)
    assert space.names == ("mu", "const")
    params = space.constrain([-1, 3])
    assert (params.mu, params.phi, params.sigma, *params.coefficients) == (-1, 0.9, 0.3, 3, 0.5)
    assert space.unconstrain(params).tolist() == space.unconstrain({"const": 3, "mu": -1}).tolist() == [-1, 3]
    assert space.log_prior(params) == pytest.approx(stats.norm.logpdf([-1, 3], [0, 1], [100, 2]).sum())
    assert samplers.parameters().log_prior(Params(0.0, 1.2, 0.3)) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda space: space.constrain(np.zeros((4, 3))), r"mu, phi, sigma, so its shape must be \(3,\)"),
        (lambda space: space.constrain(Params(0.0, 0.9, 0.3)), "unconstrain"),
        (lambda space: space.unconstrain(np.zeros(3)), "Params or a mapping"),
        (lambda space: space.unconstrain(Params(mu=0.0, phi=0.9)), "lacks 'sigma'"),
        (lambda space: space.unconstrain(Params(0.0, 1.0, 0.3)), "phi=1 must lie"),
        (lambda space: space.log_prior(Params(np.zeros(2), 0.9, 0.3)), r"mu must have the shape \(\)"),
        (lambda _: samplers.parameters(Model(constant=True)), "Pass the series as y"),
        (lambda _: jax.jit(lambda two: Priors(phi=two))(np.zeros(2)), "single number"),
        (lambda _: jax.jit(lambda sd: FactorPriors(loading_sd=sd))(1.0), "can't be traced"),
        (lambda _: jax.jit(lambda a: svjax.sample(np.cos(np.arange(50)), priors=Priors(mu=a)))(1.0), "svjax.samplers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(samplers.parameters())


def cut(law, lower, upper):
    """The log density of a SciPy law that is cut to an interval."""
    return lambda x: law.logpdf(x) - np.log(law.sf(lower) - law.sf(upper))


def squared(log_density):
    return lambda sigma: log_density(sigma**2) + np.log(2 * sigma)


def transformed(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


# The argument of `Priors`, its prior as a function of two numbers, and the same log density by SciPy.
TRACED = {
    "normal": ("mu", dist.Normal, lambda a, b: stats.norm(a, b).logpdf),
    "t": ("mu", lambda a, b: dist.StudentT(4.0, a, b), lambda a, b: stats.t(4, a, b).logpdf),
    "cut normal": ("phi", dist.Normal, lambda a, b: cut(stats.norm(a, b), -1, 1)),
    "far normal": ("phi", lambda a, b: dist.Normal(-50 * a, b), lambda a, b: cut(stats.norm(-50 * a, b), -1, 1)),
    "cut cauchy": ("sigma", dist.Cauchy, lambda a, b: cut(stats.cauchy(a, b), 0, np.inf)),
    "cut gamma": ("nu", dist.Gamma, lambda a, b: cut(stats.gamma(a, 0, 1 / b), 2, np.inf)),
    "uniform": ("phi", dist.Uniform, lambda a, b: stats.uniform(a, min(b, 1) - a).logpdf),
    "inner uniform": ("phi", lambda a, b: dist.Uniform(a, b / 2), lambda a, b: stats.uniform(a, b / 2 - a).logpdf),
    "beta": (
        "phi",
        lambda a, b: transformed(dist.Beta(a, b), AffineTransform(-1.0, 2.0)),
        lambda a, b: stats.beta(a, b, -1, 2).logpdf,
    ),
    "shifted": (
        "sigma",
        lambda a, b: transformed(dist.Exponential(1.0), AffineTransform(a, b)),
        lambda a, b: stats.expon(a, b).logpdf,
    ),
    "lognormal": ("sigma", dist.LogNormal, lambda a, b: stats.lognorm(b, 0, np.exp(a)).logpdf),
    "loguniform": ("sigma", dist.LogUniform, lambda a, b: stats.loguniform(a, b).logpdf),
    "composed": (
        "sigma",
        lambda a, b: transformed(dist.Normal(), ComposeTransform([AffineTransform(a, b), ExpTransform()])),
        lambda a, b: stats.lognorm(b, 0, np.exp(a)).logpdf,
    ),
    "truncated": (
        "sigma",
        lambda a, b: dist.TruncatedNormal(0.0, b, low=a),
        lambda a, b: cut(stats.norm(0, b), a, np.inf),
    ),
    "half t": (
        "sigma",
        lambda a, b: dist.FoldedDistribution(dist.StudentT(b, 0.0, a)),
        lambda a, b: cut(stats.t(b, 0, a), 0, np.inf),
    ),
    "inverse gamma": ("sigma2", dist.InverseGamma, lambda a, b: squared(stats.invgamma(a, 0, b).logpdf)),
    "cut square": ("sigma2", dist.Normal, lambda a, b: squared(cut(stats.norm(a, b), 0, np.inf))),
}
QUICK = ("normal", "cut normal", "lognormal")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case in QUICK else pytest.mark.exhaustive) for case in TRACED]
)
def test_a_traced_prior_has_scipys_density_and_its_gradient_with_the_cut(case, x64):
    argument, prior, by_scipy = TRACED[case]
    name = argument.rstrip("2")
    value = 5.0 if name == "nu" else 0.55
    others = {other: fixed for other, fixed in {"mu": 0, "phi": 0.9, "sigma": 1, "nu": 9}.items() if other != name}

    def space_of(numbers):
        return samplers.parameters(Model(errors="t"), Priors(**others, **{argument: prior(*numbers)}))

    def log_prior(numbers):
        space = space_of(numbers)
        return space.log_prior({name: value}), space.constrain(jnp.array([0.3]))

    points = np.array([[0.3, 1.4], [0.2, 1.7]])
    (found, params), slopes = jax.jit(jax.vmap(jax.value_and_grad(log_prior, has_aux=True)))(points)
    for place, numbers in enumerate(points):
        assert found[place] == pytest.approx(by_scipy(*numbers)(value))
        for slope, step in zip(slopes[place], 1e-6 * np.eye(2), strict=True):
            change = by_scipy(*numbers + step)(value) - by_scipy(*numbers - step)(value)
            assert slope == pytest.approx(change / 2e-6, rel=1e-5, abs=1e-6)
    known = space_of(points[0].tolist())
    assert known.log_prior({name: value}) == pytest.approx(found[0])
    assert getattr(known.constrain([0.3]), name) == pytest.approx(getattr(params, name)[0])
    assert jax.jit(lambda: log_prior(points[0].tolist())[0])() == pytest.approx(found[0])


def test_the_density_of_a_position_integrates_to_one_under_a_cut_prior(x64):
    space = samplers.parameters(priors=Priors.lecture(phi_mean=0.8, mu=0.0, sigma=1.0))
    grid = np.linspace(-30, 30, 2001)
    density = np.exp(jax.jit(jax.vmap(space.log_prior))(grid[:, None]))
    assert integrate.trapezoid(density, grid) == pytest.approx(1)


@pytest.mark.exhaustive
def test_presets_fixed_values_joint_normals_and_observations_take_traced_numbers(x64):
    def log_prior(a):
        joint = dist.MultivariateNormal(jnp.stack([a, -a]), jnp.array([[1, a], [a, 2]]))
        priors = Priors.lecture(sigma2_scale=a, intercept_var=a, phi=a, coefficients=joint)
        own = svjax.Observation(lambda y, h, theta: -((y - h) ** 2), priors={"size": dist.HalfNormal(a)})
        space = samplers.parameters(Model(constant=True, ar=1, observation=own), priors)
        return space.log_prior({"intercept": 0.1, "sigma": 0.3, "size": 0.4, "const": 1.0, "ar1": 0.2})

    expected = stats.norm(0, 0.6**0.5).logpdf(0.1) + squared(stats.invgamma(1.5, 0, 0.3).logpdf)(0.3)
    expected += stats.multivariate_normal([0.6, -0.6], [[1, 0.6], [0.6, 2]]).logpdf([1, 0.2])
    assert jax.jit(log_prior)(0.6) == pytest.approx(expected + stats.halfnorm(0, 0.6).logpdf(0.4))


def test_traced_priors_print():
    texts = []
    jax.eval_shape(lambda a: texts.append(repr(Priors(mu=dist.Normal(a, 2.0), phi=a, nu=dist.Chi2(a)))), 0.5)
    assert texts[0].startswith("Priors(mu=Normal(traced, 2), phi=traced, sigma=HalfNormal(1), nu=Chi2(traced)")


def assert_traced_as_known(make, *series):
    """Hold a start and a sweep under traced priors equal to those under the same numbers, known beforehand."""

    def swept(sampler):
        return sampler.step(KEY, sampler.init(*series, key=KEY), *series)[0].h

    np.testing.assert_allclose(jax.jit(lambda a: swept(make(a)))(0.6), jax.jit(swept)(make(0.6)), atol=1e-6)


def term_priors(a):
    return Priors(mu=dist.Normal(-a, a), phi=dist.Uniform(a / 2, 0.99), sigma=a / 2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["volatility", "gibbs"])
def test_a_block_takes_traced_priors(name, x64):
    y = np.random.default_rng(0).normal(size=40)
    assert_traced_as_known(lambda a: getattr(samplers, name)(priors=term_priors(a)), y)


@pytest.mark.exhaustive
def test_the_search_for_the_mode_takes_traced_priors_and_series(x64):
    y = svjax.simulate(60, {"mu": -1.0, "phi": 0.9, "sigma": 0.4})["y"].to_numpy()
    traced = jax.jit(lambda a, y: samplers.log_density(priors=term_priors(a), y=y))(0.6, y)
    known = samplers.log_density(priors=term_priors(0.6), y=y)
    position = known.initial_position()
    found, expected = (jax.jit(lambda own: (own(position), own.unpack(position)))(each) for each in (traced, known))
    jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-6), found, expected)
    for make in (samplers.transport, samplers.nuts):

        def swept(a, make=make):
            sampler = make(priors=term_priors(a), y=y)
            return sampler.step(KEY, sampler.init())[0].h

        assert jax.eval_shape(jax.vmap(swept), np.ones(2)).shape == (2, 60)


@pytest.mark.exhaustive
def test_the_samplers_of_tables_take_traced_priors(x64):
    y = np.random.default_rng(0).normal(size=(30, 3))

    def factor(a):
        return samplers.factor(FactorModel(1), FactorPriors(idiosyncratic=term_priors(a)), y=y)

    def var(a):
        priors = VARPriors(volatility=term_priors(a), own_tightness=dist.Uniform(a / 2, a), cross_tightness=a)
        return samplers.var(svjax.VAR(1, impact="triangular"), priors, y=y)

    for make in (factor, var):
        traced, known = jax.jit(make)(0.6), make(0.6)
        assert jax.tree.structure(traced) == jax.tree.structure(known)
        jax.tree.map(np.testing.assert_allclose, traced, known)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["volatility", "gibbs"])
def test_a_hierarchical_gibbs_loop_without_data_keeps_its_prior(name, x64):
    """The centre is N(0, 1), mu is N(centre, 1), and the block sees a new prior in every sweep."""
    y = np.full(8, np.nan)

    def block(centre):
        return getattr(samplers, name)(priors=Priors(mu=dist.Normal(centre, 1.0), phi=0.5, sigma=0.5), warmup=200)

    def sweep(state, keys):
        centre = state.params.mu / 2 + jax.random.normal(keys[0]) / np.sqrt(2)
        return block(centre).step(keys[1], state, y)[0], centre

    keys = jax.random.split(KEY, (20_200, 2))
    centres = jax.jit(lambda: jax.lax.scan(sweep, block(0.0).init(np.ones(8)), keys)[1])()[200:]
    for values, truth in ((centres, 0), (centres**2, 1)):
        means = values.reshape(40, -1).mean(axis=1)
        assert abs(means.mean() - truth) < 4 * stats.sem(means) < 0.3


def test_the_factor_sampler_takes_its_arguments_in_either_order(x64):
    y, model, priors = np.random.default_rng(0).normal(size=(20, 3)), FactorModel(1), FactorPriors(loading_sd=2)
    first, *others = [
        samplers.factor(y, model, priors, warmup=7),
        samplers.factor(model, priors, y=y, warmup=7),
        samplers.factor(model, y=y, priors=priors, warmup=7),
        samplers.factor(y=y, model=model, priors=priors, warmup=7),
    ]
    for other in others:
        jax.tree.map(np.testing.assert_array_equal, first, other)
    with pytest.raises(InputError, match="y=table"):
        samplers.factor(model, y)
