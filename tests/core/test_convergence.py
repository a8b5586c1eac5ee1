import numpy as np

from svjax.core.convergence import Mixing, convergence_caveats
from svjax.core.run import PosteriorRun


def test_divergences_are_reported():
    mixing = Mixing(["mu"], ess=np.array([1000.0]), r_hat=np.array([1.0]), chains=1)
    (caveat,) = convergence_caveats(mixing, {"diverging": np.array([[0.0, 1.0, 0.0]])}, "")
    assert caveat.message.startswith("1 of 3 draws followed a divergent")


def test_among_many_quantities_one_stuck_chain_is_seen_and_chance_is_not():
    draws, names = np.random.default_rng(0).normal(size=(4, 250, 3000)), list(map(str, range(3000)))
    mixing = Mixing.of([(names, draws)], PosteriorRun.chance_share)
    assert (mixing.r_hat > 1.01).any()
    assert not convergence_caveats(mixing, {}, "")
    draws[0, :, 1234] += 1
    stuck = Mixing.of([(names, draws)], PosteriorRun.chance_share)
    assert "converged: 1234 has R-hat" in convergence_caveats(stuck, {}, "")[0].message
