"""Heston's model as a `StateSpace`, beside the one that pypomp ships. Without pypomp this is skipped."""

import jax
import numpy as np
import pytest
from scipy import stats

from svjax.kernels import particle, quadrature

DATES = 400


@pytest.mark.exhaustive
def test_hestons_likelihood_is_pypomps(x64):
    pypomp = pytest.importorskip("pypomp")
    from benchmarks.pypomp_models import heston

    pair, keys = heston(DATES), jax.random.split(jax.random.key(0), 30)
    space, struct = pair.model_at(pair.position), pair.pomp.to_struct()
    dated = ("ys", "times", "nstep_array", "dt_array_extended")
    struct = struct._replace(**{name: getattr(struct, name)[:DATES] for name in dated})
    theirs = pypomp.functional.pfilter(struct, np.ravel(pair.pomp.theta.params())[None], 1000, keys[None], CLL=True)
    exact = float(pair.dated_logliks(pair.position).sum())
    ours = jax.jit(jax.vmap(lambda key: particle.sir(key, space, pair.y, 1000).loglik))(keys)
    # Both of those likelihoods are unbiased.
    ratios = np.exp(np.array([np.reshape(theirs["CLL"], (len(keys), DATES)).sum(axis=1), ours]) - exact)
    errors = stats.sem(ratios, axis=1)
    assert (errors < 0.15).all()
    assert (abs(ratios.mean(axis=1) - 1) < 4 * errors).all()
    # That of `csir` is only consistent, and here has a bias of -0.14 at 2,000 particles. So it gets many.
    smooth = jax.jit(lambda key: particle.csir(key, space, pair.y, 32_000).loglik)(keys[0])
    check = jax.jit(quadrature.check_grid, static_argnums=2)(space, pair.y, 128)
    for found in (smooth, check.loglik):
        assert abs(np.exp(found - exact) - ratios[0].mean()) < 4 * errors[0]
