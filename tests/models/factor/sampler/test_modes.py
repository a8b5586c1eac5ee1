"""Chains of a factor model that start in a minor mode leave it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import svjax
from svjax import FactorModel, Params, samplers
from svjax.models.factor import run as factor_run
from svjax.models.factor.sampler.problem import build_problem
from svjax.models.factor.sampler.terms import Term
from svjax.models.factor.sampler.twins import find_twins, modes
from svjax.models.factor.sampler.twins.pairs import choose_pair


def test_twins_are_found_in_any_units_and_sign_over_the_dates_that_they_share():
    y = np.random.default_rng(0).normal(size=(200, 4))
    assert find_twins(build_problem(y, FactorModel(1), None, None)) is None
    y[:, 3] = -100 * (y[:, 1] + 0.01 * y[:, 3])
    y[:150, 1] = np.nan
    twins = find_twins(build_problem(y, FactorModel(1, leverage=True), None, None))
    assert (list(twins.is_twin), twins.partner[1], twins.sign[1]) == ([False, True, False, True], 3, 1)
    np.testing.assert_allclose(twins.rise[[1, 3]], [-np.log(1e4), np.log(1e4)], atol=0.01)


@pytest.mark.long
def test_twins_with_each_others_parameters_get_their_own_and_keep_them(x64):
    truth = {"mu": [-7.0, -7.0, -8.0], "phi": [0.98, 0.6, 0.9], "sigma": [0.3, 1.5, 0.1]}
    frame = svjax.simulate(
        600, truth | {"loadings": np.ones(3), "factor_phi": 0.9, "factor_sigma": 0.1}, FactorModel(1)
    )
    sampler = samplers.factor(frame["y"], FactorModel(1))
    paths = np.vstack([frame["h"].T, frame["g"].T])

    @jax.jit
    def sigmas_after(params):
        state = sampler.init()._replace(coefficients=jnp.ones((3, 1)), terms=Term(params, jnp.array(paths), None))
        twins = sampler._twins._replace(partner=jnp.array([1, 0, 0]))
        return modes.leave_minor_mode(
            sampler._problem, choose_pair(0.0, sampler._problem, twins, state), state
        ).params.sigma

    right = Params(*(np.append(truth[name], value) for name, value in {"mu": 0, "phi": 0.9, "sigma": 0.1}.items()))
    for params in (right, jax.tree.map(lambda leaf: leaf[np.array([1, 0, 2, 3])], right)):
        np.testing.assert_array_equal(sigmas_after(params), truth["sigma"])


@pytest.mark.long
def test_a_chain_whose_factor_serves_the_weaker_group_begins_again_from_the_best(monkeypatch):
    loadings = np.repeat(np.eye(2), [6, 4], axis=0)
    truth = {"loadings": loadings, "mu": -1.5, "phi": 0.8, "sigma": 0.2, "factor_phi": 0.9, "factor_sigma": 0.2}
    y, dispersed = svjax.simulate(250, truth, FactorModel(2))["y"], factor_run.dispersed_state
    groups = iter([1, 0, 1])

    def start(sampler, words):
        state, group = dispersed(sampler, words), loadings[:, next(groups)]
        terms = state.chain.terms._replace(h=0.1 * state.chain.terms.h - 1.5 * np.append(group, 0)[:, None])
        return state._replace(chain=state.chain._replace(coefficients=jnp.array(group[:, None]), terms=terms))

    monkeypatch.setattr(factor_run, "dispersed_state", start)
    posterior = svjax.sample(y, FactorModel(1), chains=3)
    assert "2 of the 3 chains settled where the log-likelihood is lower" in posterior.notes[0]
    assert posterior.converged
    np.testing.assert_allclose(posterior.loadings().abs().iloc[:, 0] > 0.5, loadings[:, 0])
