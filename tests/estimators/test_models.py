"""The fits of a `Model` as pure functions, held against the verb and the reference figures."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.stats import poisson

import svjax
from svjax import InputError, Model, Observation, Params, estimators, kernels
from svjax.kernels import particle
from tests import shared

TRUTH = Params(mu=-1.0, phi=0.9, sigma=0.5)
KEY = jax.random.key(0)
exhaustive = pytest.mark.exhaustive


def simulated(n=300, seed=0):
    return svjax.simulate(n, TRUTH, seed=seed)["y"].to_numpy(copy=True)


def by_name(found, params):
    """Return `Params` as a vector in the order of the covariance. Here the coefficients come last in both."""
    values = np.hstack(jax.tree.leaves(params))
    assert values.size == len(found.names)
    return values


def assert_matches(found, params, std_err, distance, ratio):
    assert found.converged, found.doubts
    assert (np.abs(by_name(found, found.params) - params) <= distance * np.asarray(std_err)).all()
    np.testing.assert_allclose(by_name(found, found.std_err), std_err, rtol=ratio)


def lane(found, number):
    return jax.tree.map(lambda leaf: leaf[number], found)


@exhaustive
def test_exact_matches_the_reference_in_any_units_and_flags_what_it_cannot_fit(dtype):
    row, y = shared.row("exact_mle", "gbp", model={}), shared.series("gbp")
    units = [1, 1e-4, 1e4]
    doubtful = {
        "boundary": np.random.default_rng(2).normal(size=y.size),
        "constant": 0 * y,
        "impossible": np.r_[np.inf, y[1:]],
        "too_short": np.where(np.arange(y.size) < 100, y, np.nan),
    }
    series = np.array([*np.outer(units, y), *doubtful.values(), np.nan * y], dtype)
    fits = jax.jit(jax.vmap(lambda y: estimators.exact(y, points=32)))(series)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(fits)} == {dtype, "bool", "int32"}
    params, std_err = (np.array([row[part][name] for name in fits.names]) for part in ("params", "std_err"))
    for number, unit in enumerate(units):
        assert_matches(lane(fits, number), params + np.array([2 * np.log(unit), 0, 0]), std_err, 0.01, 0.01)
        expected = row["loglik"] - y.size * np.log(unit)
        assert fits.loglik[number] == pytest.approx(expected, abs=3e-4, rel=30 * float(np.finfo(dtype).eps))
    for number, doubt in enumerate(doubtful, len(units)):
        assert fits.doubts[doubt][number]
    assert not fits.converged[len(units) :].any()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(fits))
    assert np.isinf(fits.std_err.phi[len(units)])


@exhaustive
def test_exact_matches_the_verb_with_a_mean_regressors_gaps_and_a_traced_fixed_value(x64):
    model, x, w = Model(leverage=True, constant=True, ar=1), 50 + np.sin(np.arange(300)), np.cos(np.arange(300) / 20)
    y = simulated() + 0.3 * x
    y[[0, 1, 100]], x[200] = np.nan, np.nan

    def fit(y, x, w, rho):
        return estimators.exact(y, model, x=x, volatility_x=w, fixed={"rho": rho}, start_at={"phi": 0.8}, points=32)

    found, verb = jax.jit(fit)(y, x, w, -0.2), svjax.fit(y, model, x=x, volatility_x=w, fixed={"rho": -0.2})
    assert found.names == tuple(verb.params.index)
    assert_matches(found, verb.params, verb.std_err, distance=0.005, ratio=0.005)
    assert (np.abs(found.cov - verb.cov.to_numpy()) <= 0.01 * np.outer(verb.std_err, verb.std_err)).all()
    assert found.loglik == pytest.approx(verb.loglik, abs=2e-4)


@exhaustive
def test_qmle_matches_the_reference_and_the_verb(dtype):
    row, y = shared.reference("qmle")[0], shared.series("gbp") / 100
    found = estimators.qmle(y.astype(dtype), offset=row["offset"])
    verb = svjax.fit(y, method="qmle", offset=row["offset"])
    assert_matches(found, [row["mu"], row["phi"], row["sigma2"] ** 0.5], verb.std_err, distance=0.01, ratio=0.02)
    assert (found.loglik.dtype, found.loglik) == (dtype, pytest.approx(row["loglik"], abs=1e-3))


@exhaustive
def test_smle_lands_by_the_exact_estimates_and_maximises_its_own_keys_likelihood():
    row, y = shared.row("exact_mle", "gbp", model={}), shared.series("gbp").astype(np.float32)
    found = estimators.smle(KEY, y, particles=500)
    params, std_err = ([row[part][name] for name in found.names] for part in ("params", "std_err"))
    assert_matches(found, params, std_err, distance=0.3, ratio=0.2)
    assert (
        np.abs(by_name(found, found.params) - params) < 4 * by_name(found, found.mc_error) + 0.1 * np.array(std_err)
    ).all()
    assert found.loglik == pytest.approx(float(particle.csir(KEY, found.params, y, 500).loglik), abs=0.01)


@exhaustive
def test_a_users_optimiser_finds_the_same_maximum_and_one_that_is_cut_short_says_so(x64):
    y, adam = simulated(), optax.adam(0.1)
    verb = svjax.fit(y, method="qmle")
    assert_matches(estimators.qmle(y, optimizer=adam, start_at=TRUTH), verb.params, verb.std_err, 0.01, 0.01)
    cut_short = estimators.qmle(y, optimizer=adam, start_at=TRUTH._replace(mu=2.0), max_steps=3)
    assert (cut_short.converged, cut_short.doubts["no_peak"], cut_short.steps) == (False, True, 3)


@exhaustive
def test_one_program_simulates_and_fits_with_errors_of_the_stated_size():
    def study(key):
        return estimators.qmle(kernels.simulate(key, TRUTH, 4000)[0])

    count = 400
    fits = jax.jit(jax.vmap(study))(jax.random.split(KEY, count))
    assert fits.converged.all()
    errors = (np.array(jax.tree.leaves(fits.params)).T - jax.tree.leaves(TRUTH)) / np.array(
        jax.tree.leaves(fits.std_err)
    ).T
    assert (np.abs(np.log(errors.std(axis=0))) < 4 / np.sqrt(2 * count)).all()


COUNTS = Observation(lambda y, h, theta: poisson.logpmf(y, theta["rate"] + jnp.exp(h)), priors={"rate": 0.5})


@exhaustive
@pytest.mark.parametrize(
    "model",
    [
        Model(errors="t", skew=True, leverage=True, in_mean="variance", constant=True),
        Model(dynamics="random-walk"),
        Model(observation=COUNTS),
    ],
    ids=["rich", "walk", "counts"],
)
def test_every_kind_of_model_traces_in_single_precision(model, x64):
    y = jax.ShapeDtypeStruct((2, 60), np.float32)
    with kernels.scans("associative"):
        for fit in (lambda y: estimators.exact(y, model, points=16), lambda y: estimators.smle(KEY, y, model, 20)):
            found = jax.eval_shape(jax.vmap(fit), y)
            assert found.cov.shape == (2, len(found.names), len(found.names))
            assert {leaf.dtype.name for leaf in jax.tree.leaves(found)} == {"float32", "bool", "int32"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: estimators.exact(np.ones((2, 50))), "jax.vmap"),
        (lambda y: estimators.exact("prices.csv"), "array of numbers"),
        (lambda y: estimators.exact(y[:1]), "too few dates"),
        (lambda y: estimators.exact(y, TRUTH), "start_at"),
        (lambda y: estimators.exact(y, svjax.FactorModel(1)), "svjax.Model"),
        (lambda y: estimators.exact(y, x=y[1:]), "a row for each"),
        (lambda y: estimators.exact(y, fixed={"nu": 5}), 'errors="t"'),
        (lambda y: estimators.exact(y, fixed={"phi": 2}), "phi"),
        (lambda y: jax.jit(lambda nu: estimators.exact(y, fixed={"nu": nu}))(5.0), 'errors="t"'),
        (lambda y: estimators.exact(y, optimizer="adam"), "optax"),
        (lambda y: estimators.exact(y, points=2), "points"),
        (lambda y: estimators.smle(y, KEY), "random key"),
        (lambda y: estimators.smle(KEY, y, particles=1), "particles"),
        (lambda y: estimators.qmle(y, Model(leverage=True)), "no leverage"),
        (lambda y: estimators.qmle(y, cov_type="robust"), "sandwich"),
        (lambda y: estimators.qmle(y, offset=-1), "offset"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(np.linspace(-1, 1, 50, dtype=np.float32))
