"""A user's own density."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import stats

import svjax
from svjax import InputError, Model, Observation
from svjax.runtime.diagnostics import mcse
from tests.observations import COUNTS, JUMPS, STUDENT

POISSON, TRUTH = Model(observation=COUNTS), {"mu": 0.5, "phi": 0.9, "sigma": 0.3}
Y = pd.Series(np.sin(np.arange(30)), pd.bdate_range("2024-01-01", periods=30))

exhaustive = pytest.mark.exhaustive


@pytest.fixture(scope="module")
def counts():
    return svjax.simulate(500, TRUTH, POISSON)


@exhaustive
def test_counts_are_no_returns_and_their_file_holds_no_code(counts, tmp_path):
    assert (counts["y"] == 0).mean() > 0.2  # So many zero returns would be warned of, and so would the mean.
    posterior = svjax.sample(counts["y"], POISSON)
    assert posterior.converged
    assert ((posterior.params - pd.Series(TRUTH)).abs() < 3.5 * posterior.summary()["sd"]).all()
    latent = posterior.latent()
    assert 0.88 < counts["h"].between(latent["lower"], latent["upper"]).mean() < 0.995
    ahead = posterior.forecast(1)
    assert (ahead.y == ahead.y.round()).all()
    assert abs((excess := ahead.y - np.exp(ahead.h)).mean()) < 4 * stats.sem(excess)

    posterior.save(path := tmp_path / "fit.nc")
    bare = svjax.load(path)
    assert bare.to_text() == posterior.to_text()
    bare.report(tmp_path / "fit.html")
    for needs_code in (bare.forecast, bare.filter, bare.log_evidence, bare.predictive, lambda: bare.update([1.0])):
        with pytest.raises(InputError, match=r"load\(path, observation="):
            needs_code()
    np.testing.assert_array_equal(svjax.load(path, observation=COUNTS).forecast(1).y, ahead.y)
    with pytest.raises(InputError, match="observation"):
        svjax.load(path, observation=Observation(lambda y, h, theta: norm.logpdf(y, h)))


@exhaustive
def test_counts_go_through_the_other_verbs(counts, tmp_path):
    y = counts["y"]
    exact, simulated = (svjax.fit(y, POISSON, method=method) for method in ("exact", "smle"))
    assert ((simulated.params - exact.params).abs() < 4 * simulated.mc_error + 0.1 * exact.std_err).all()
    assert exact.update(y[:5].to_numpy()).filter().loglik == pytest.approx(
        svjax.loglik(np.append(y, y[:5]), exact.params, POISSON), abs=1e-4
    )
    assert stats.kstest(exact.residuals(), "norm").pvalue > 0.001
    exact.report(tmp_path / "fit.html")
    assert stats.kstest(svjax.backtest(y, POISSON, refit=125).pit, "uniform").pvalue > 0.001
    rows = svjax.fit_many({"y": y}, POISSON, out=tmp_path / "batch")
    np.testing.assert_allclose(rows["estimate"], exact.params)


@exhaustive
def test_a_restated_model_gives_the_built_in_answers():
    params, built_in = {"mu": -1.0, "phi": 0.95, "sigma": 0.3, "nu": 6.0}, Model(errors="t", constant=True)
    restated, w = Model(observation=STUDENT, constant=True), np.cos(np.arange(1000))
    y = svjax.simulate(1000, params | {"const": 0.1, "vol_x1": 0.4}, built_in, volatility_x=w)["y"]
    ours, theirs = (svjax.fit(y, model, volatility_x=w) for model in (built_in, restated))
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-4)
    assert ((theirs.params - ours.params).abs() < 0.01 * ours.std_err).all()
    ours = svjax.sample(y, built_in, volatility_x=w)
    for method in ("nuts", "transport"):
        theirs = svjax.sample(y, restated, volatility_x=w, method=method)
        for name, draws in ours.draws.items():
            other = theirs.draws[name]
            assert abs(draws.mean() - other.mean()) < 4 * np.hypot(mcse(draws), mcse(other)), name
    first, second = ours.log_evidence(), theirs.log_evidence()
    assert first == pytest.approx(second, abs=4 * np.hypot(first.error, second.error))


@pytest.mark.parametrize(
    ("log_density", "message"),
    [
        (lambda y, h, theta: stats.norm.logpdf(y, 0, np.exp(h / 2)), "can't be traced by JAX"),
        (lambda y, h, theta: math.exp(h), "can't be traced by JAX"),
        (lambda y, h, theta: h if y > 0 else -h, "jnp.where in place of if"),
        (lambda y, h, theta: jnp.array([y, h]), r"one number for one date, but returns an array of shape \(2,\)"),
        (lambda y, h, theta: None, "returns a NoneType"),
        (lambda y, h: y * h, "failed when JAX traced it"),
        (lambda y, h, theta: theta["rate"] * h, r"reads theta\['rate'\], but its priors have \[\]"),
        (lambda y, h, theta: jnp.sqrt(y) - h**2, "is NaN or infinite at 2024-01-05, where y=-0.75"),
        (lambda y, h, theta: jnp.where(y < 0, -jnp.inf, -(h**2)), "is minus infinity at 2024-01-05"),
        (lambda y, h, theta: norm.logpdf(y), "doesn't change with h"),
    ],
)
def test_a_faulty_density_is_named(log_density, message):
    with pytest.raises(InputError, match=message):
        svjax.sample(Y, Model(observation=Observation(log_density)))


@exhaustive
def test_a_zero_return_doesnt_pull_a_mixture_to_no_volatility():
    y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
    model, fixed = Model(observation=JUMPS), {"rate": 0.01, "size": 0.0, "spread": 1.5}
    zero, tiny = (svjax.fit(y.mask(y.index % 250 == 0, value), model, fixed=fixed) for value in (0.0, 1e-4))
    np.testing.assert_allclose(zero.params, tiny.params, atol=1e-3)


def test_what_an_observation_lacks_or_rules_out_is_named():
    with pytest.raises(InputError, match=r"function draw\(key, h, theta\)"):
        svjax.simulate(10, TRUTH | {"rate": 0.1, "size": 0.0, "spread": 1.0}, Model(observation=JUMPS))
    many = Observation(COUNTS.log_density, lambda key, h, theta: jax.random.normal(key, (3,)))
    with pytest.raises(InputError, match="shape"):
        svjax.simulate(10, TRUTH, Model(observation=many))
    with pytest.raises(InputError, match=r"rate=1\.5 must lie strictly between 0 and 1"):
        svjax.loglik(Y, TRUTH | {"rate": 1.5, "size": 0.0, "spread": 1.0}, Model(observation=JUMPS))
    with pytest.raises(InputError, match="'phi' can't be"):
        Observation(COUNTS.log_density, priors={"phi": dist.Normal()})
    with pytest.raises(InputError, match="replaces the errors"):
        Model(observation=COUNTS, leverage=True)
    with pytest.raises(InputError, match="no custom density"):
        svjax.sample(Y, Model(observation=STUDENT), method="numpyro")
