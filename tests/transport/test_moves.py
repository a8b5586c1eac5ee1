"""The parts of the transport moves, each against an independent statement."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from svjax import Model, Params, Priors, samplers
from svjax.kernels import banded
from svjax.transport import level
from svjax.transport.hamiltonian import _trajectory_shares
from svjax.transport.moves import whitened_gradient
from svjax.transport.proposal import Proposal, learn
from svjax.transport.recurrences import END_TO_END
from svjax.transport.roots import draw_roots
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import adaptation_weight
from svjax.volatility.densities import log_path, shocks
from svjax.volatility.measurement import Measurements
from svjax.volatility.tails import scale_law


def test_the_kicks_of_a_trajectory_are_symmetric_and_fill_it():
    for count, (rotations, kicks) in enumerate(_trajectory_shares()[1:], 1):
        for shares in (rotations[: count + 1], kicks[:count]):
            np.testing.assert_allclose(shares, shares[::-1])
            assert shares.sum() == pytest.approx(1)
            assert shares.min() > 0


def test_the_adaptation_weight_falls_and_is_zero_after_the_warm_up():
    schedule = Schedule(target_acceptance=0.8, prior_sweeps=10, forgetting=2)
    np.testing.assert_allclose(adaptation_weight(schedule, np.array([0, 10, 11, 50]), 11, float), [0.2, 0.1, 0, 0])


def test_the_proposal_learns_the_weighted_mean_and_covariance(x64):
    mean, standard, *root = np.random.default_rng(0).normal(size=(5, 3))
    old = Proposal(mean, np.array(root))
    new, moved = jax.jit(learn)(old, standard, 0.3)
    surprise = old.root @ standard
    np.testing.assert_allclose(new.mean, mean + 0.3 * surprise)
    np.testing.assert_allclose(
        new.root @ new.root.T, 0.7 * (old.root @ old.root.T + 0.3 * np.outer(surprise, surprise))
    )
    np.testing.assert_allclose(new.mean + new.root @ moved, mean + surprise)


def test_series_laid_end_to_end_get_the_gradients_that_each_has_alone(x64):
    params = Params(-1.0, 0.9, 0.4)
    linear, z, y = np.random.default_rng(0).normal(size=(3, 4, 7))

    def by_hand(linear, z, y):
        law = END_TO_END.factor(3 + y**2, jnp.full(6, -1.2), linear)
        h = END_TO_END.colour(law, z)
        return whitened_gradient(params, law, lambda h, n: y * (jnp.sin(h) + h * n), h, END_TO_END, 1e3)

    def log_density(z, linear, y):
        h = banded.colour(banded.factor(3 + y**2, -1.2, linear), z)
        return jnp.sum(log_path(params, h) + y * (jnp.sin(h) + h * shocks(params, h)))

    # A likelihood never depends on the last date's shock, which is unknown.
    y[:, -1] = 0
    expected = jax.jit(jax.vmap(jax.grad(log_density)))(z, linear, y)
    np.testing.assert_allclose(jax.jit(jax.vmap(by_hand))(linear, z, y), expected)


def test_the_roots_have_their_conditional_law_with_any_leverage(x64):
    grid = np.linspace(0, 8, 80_001)
    draw = jax.jit(lambda nu, rho, error, shock: draw_roots(jax.random.key(0), scale_law(nu, rho, error, shock)))
    for nu, rho, error, shock in [(2.5, 0.0, 0.3, 1.0), (8.0, -0.8, -3.0, 2.5), (4.0, -0.9, 2.0, 2.0)]:
        roots = draw(nu, rho, np.full(20_000, error), shock)
        # The prior of the root, times the density of the error given the root and the shock.
        prior = stats.gamma.pdf(grid**2, nu / 2, scale=2 / (nu - 2)) * grid
        masses = np.cumsum(prior * grid * stats.norm.pdf(grid * error, rho * shock, np.sqrt(1 - rho**2)))
        assert stats.kstest(np.interp(roots, grid, masses / masses[-1]), "uniform").pvalue > 0.001


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_right", [True, False])
def test_the_move_of_the_level_has_its_conditional_law_only_if_it_counts_the_chance_of_trying(
    is_right, x64, monkeypatch
):
    if not is_right:
        monkeypatch.setattr(level, "_log_proposal", lambda gap, next_gap: -jnp.log1p(next_gap**2))
    monkeypatch.setattr(level, "_PROPOSAL_SCALE", 1.0)  # So that a few hundred moves forget their start.
    priors = Priors(mu=dist.Normal(0.5, 1.0), h0=dist.Normal(0.0, 2.0))
    space = samplers.volatility(Model(start="estimated"), priors)._space
    y, h = np.random.default_rng(0).normal(size=(2, 4))

    def last_rise(uniforms):
        def move(point, uniforms):
            return level.move_level(uniforms, space, seen, *point), None

        seen = Measurements(y, np.ones(4, bool))
        return jax.lax.scan(move, (Params(mu=0.0, phi=0.9, sigma=0.5, h0=1.0), h), uniforms)[0][0].mu

    rises = jax.jit(jax.vmap(last_rise))(np.random.default_rng(1).uniform(size=(2000, 400, 3)))
    grid = np.linspace(-8, 8, 4001)
    likelihood = stats.norm.pdf(y, 0, np.exp((h + grid[:, None]) / 2)).prod(axis=1)
    masses = np.cumsum(stats.norm.pdf(grid, 0.5, 1.0) * stats.norm.pdf(1 + grid, 0.0, 2.0) * likelihood)
    assert (stats.kstest(np.interp(rises, grid, masses / masses[-1]), "uniform").pvalue > 0.001) == is_right
