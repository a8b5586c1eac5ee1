import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import svjax
from svjax import InputError, Model, Priors
from svjax.core.crosscheck import CrossCheck
from svjax.samplers import gibbs
from tests import shared


def test_gibbs_and_transport_find_the_same_posterior():
    y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3}, seed=1)["y"]
    check = CrossCheck(svjax.sample(y, method="gibbs"), svjax.sample(y, seed=1))
    assert check.converged
    assert check.agrees, check


@pytest.mark.exhaustive
def test_textbook_sweep_replicates_table_5_of_kim_shephard_and_chib():
    published = shared.reference("published")["ksc_table_5"]
    priors = Priors.ksc(mu=dist.Normal(0.0, 1e3))
    options = {"sweep": "textbook", "mixture": 7, "offset": 0.001}
    summary = svjax.sample(shared.series("gbp"), priors=priors, draws=40_000, **options).summary(derived=True)
    # The published means have Monte Carlo errors of their own, less than ours from their longer run.
    for name in ("phi", "sigma"):
        assert abs(summary.loc[name, "mean"] - published[name]) < 4 * np.sqrt(2) * summary.loc[name, "mcse"]
    # Under a flat prior beta has no mean. Its published average lies in the middle of the posterior.
    assert abs(summary.loc["beta", "median"] - published["beta"]) < 0.02


@pytest.mark.exhaustive
def test_step_runs_on_fresh_residuals_under_scan_and_vmap_without_tuning(dtype):
    truth = {"mu": -1.0, "phi": 0.9, "sigma": 0.4}
    frames = [svjax.simulate(400, truth, seed=seed) for seed in range(3)]
    scale = np.array([[30.0], [1.0], [1 / 30]])
    y, h = (np.stack([whitening[name] for whitening in frames]) for name in ("y", "h"))
    sampler = gibbs()

    def sweep(states, key):
        states, _ = jax.vmap(sampler.step)(jax.random.split(key, 3), states, (y * scale).astype(dtype))
        return states, states.h

    # The start is made for residuals of another size, as when a VAR's first coefficients are poor.
    start = jax.vmap(sampler.init)(y.astype(dtype))
    end, paths = jax.lax.scan(sweep, start, jax.random.split(jax.random.key(0), 600))
    assert jax.tree.map(lambda leaf: leaf.dtype, end) == jax.tree.map(lambda leaf: leaf.dtype, start)
    assert paths.dtype == dtype
    errors = (paths[200:].mean(axis=0) - 2 * np.log(scale) - h) / paths[200:].std(axis=0)
    # Standardised errors have unit variance. About 40 of each series' 400 are independent.
    assert np.abs(np.sqrt(np.mean(errors**2, axis=1)) - 1).max() < 4 / np.sqrt(2 * 40)


def test_misuse_is_named():
    sampler, y = gibbs(), jnp.ones(20)
    with pytest.raises(InputError, match="holds no data"):
        sampler.init()
    with pytest.raises(InputError, match="vmap"):
        sampler.init(jnp.ones((2, 20)))
    with pytest.raises(InputError, match="made for 20"):
        sampler.step(jax.random.key(0), sampler.init(y), y[:10])
    with pytest.raises(InputError, match="collapsed"):
        gibbs(Model(leverage=True), sweep="textbook")
    with pytest.raises(InputError, match="textbook"):
        gibbs(offset=0.001)
