"""A user's density or prior is known by what it traces to."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import stats

import svjax
from svjax import InputError, Model, Observation
from svjax.core.storage.fingerprints import own_code, traced_code
from svjax.core.storage.specs import model_entries, restore_model_of
from svjax.runtime.programs import Program
from svjax.volatility.measurement import log_observation
from svjax.volatility.priors import as_density
from svjax.volatility.spec import as_model

GLOBALS = {}
PARAMS = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
_log_observation = Program(log_observation, effort="none")
_log_prob = Program(lambda prior, x: prior.log_prob(x), effort="none")


@pytest.fixture(autouse=True)
def _first_values():
    GLOBALS.update(scale=1.0, scales=np.ones(3))


def scaled(y, h, theta):
    return norm.logpdf(y, 0, GLOBALS["scale"] * jnp.prod(GLOBALS["scales"]) * jnp.exp(h / 2))


def draw_scaled(key, h, theta):
    return GLOBALS["scale"] * jnp.exp(h / 2) * jax.random.normal(key)


class Near(dist.Distribution):
    support = dist.constraints.real

    def log_prob(self, value):
        return norm.logpdf(value, GLOBALS["scale"], 0.05)


def density_at(model, y):
    return _log_observation(svjax.Params(observation=model.observation), y, np.zeros_like(y))


def shifted(sign=1.0, cut=-50.0):
    def log_density(y, h, theta):
        return norm.logpdf(jnp.maximum(y, cut), sign * theta["size"], jnp.exp(h / 2))

    return Observation(log_density, priors={"size": dist.Normal(0.0, 3.0)})


def test_a_new_call_takes_the_new_global_and_an_earlier_one_keeps_the_old(x64):
    model, y = Model(observation=Observation(scaled)), np.array([0.5, 2.0])
    old = as_model(model)
    assert old == model == as_model(model)
    np.testing.assert_allclose(density_at(old, y), stats.norm.logpdf(y))
    GLOBALS["scale"] = 10.0
    np.testing.assert_allclose(density_at(as_model(model), y), stats.norm.logpdf(y, 0, 10))
    np.testing.assert_allclose(density_at(old, y[:1]), stats.norm.logpdf(y[:1]))  # This is a new program.
    with pytest.raises(InputError, match="log_density has changed"):
        density_at(pickle.loads(pickle.dumps(old)), np.ones(3))


def test_an_array_that_changes_in_place_changes_the_trace():
    model = Model(observation=Observation(scaled))
    before = traced_code(model)
    GLOBALS["scales"][1] = 2.0
    assert traced_code(model) != before


def test_a_prior_takes_the_new_global(x64):
    prior, densities = Near(), {}
    for place in (0.0, 2.0):
        GLOBALS["scale"] = place
        densities[place] = as_density(prior)
        assert _log_prob(densities[place], 0.3) == pytest.approx(stats.norm.logpdf(0.3, place, 0.05))
    np.testing.assert_allclose(_log_prob(densities[0.0], np.ones(2)), stats.norm.logpdf(1, 0, 0.05))


def test_the_priors_of_several_series_can_be_stacked(x64):
    class Own(dist.Laplace):
        pass

    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(as_density(Own(place, 1.0)) for place in (0.0, 2.0)))
    np.testing.assert_allclose(_log_prob(stacked, np.ones(2) / 2), stats.laplace.logpdf(0.5, [0, 2]))


def test_only_a_users_code_is_traced():
    assert own_code(Model(), {"priors": svjax.Priors(mu=dist.Laplace(0.0, 1.0))}) == {}
    inside = dist.TransformedDistribution(Near(), dist.transforms.ExpTransform())
    settings = {"priors": svjax.FactorPriors(idiosyncratic=svjax.Priors(sigma=inside))}
    before = own_code(svjax.FactorModel(1), settings)
    GLOBALS["scale"] += 1e-9
    assert own_code(svjax.FactorModel(1), settings) != before


@pytest.mark.exhaustive
def test_a_record_refuses_an_edited_density_and_outlasts_an_upgrade():
    record = model_entries(as_model(Model(observation=shifted())))
    upgraded = record | {"code": {"traced by another JAX": "0"}}
    earlier = {name: record[name] for name in ("family", "model", "density")}
    for saved in (record, upgraded, earlier):
        for is_double in (False, True):
            with jax.enable_x64(is_double):
                restore_model_of(saved, Model, shifted())
    for saved, edited in ((record, shifted(sign=-1.0)), (upgraded, shifted(sign=-1.0)), (record, shifted(cut=-60.0))):
        with pytest.raises(InputError, match="fitted"):
            restore_model_of(saved, Model, edited)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_the_verbs_follow_a_global_and_files_refuse_it(tmp_path):
    y = svjax.simulate(200, PARAMS, seed=1)["y"]
    model = Model(observation=Observation(scaled, draw_scaled))
    old = svjax.fit(y, model)
    svjax.fit_many({"a": y}, model, out=tmp_path / "batch")
    svjax.fit_many({"a": y}, replace(model, observation=Observation(scaled)), out=tmp_path / "batch")
    GLOBALS["scale"] = 10.0
    new = svjax.fit(y, model)
    assert new.params["mu"] == pytest.approx(old.params["mu"] - np.log(100), abs=0.01)
    np.testing.assert_allclose(*(fit.forecast(1).value_at_risk() for fit in (new, old)), rtol=0.02)
    old.save(tmp_path / "old.nc")
    with pytest.raises(InputError, match="fitted"):
        svjax.load(tmp_path / "old.nc", observation=model.observation)
    with pytest.raises(InputError, match="other settings"):
        svjax.fit_many({"a": y}, model, out=tmp_path / "batch")
    GLOBALS["scale"] = 1.0
    assert svjax.load(tmp_path / "old.nc", observation=model.observation).filter().loglik == old.filter().loglik
