from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from svjax import VAR
from svjax.core.convergence import Mixing, convergence_caveats
from svjax.core.display.report import describe_chains
from svjax.core.run import PosteriorRun
from svjax.models.var.run import VARRun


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


@pytest.mark.parametrize(
    ("r_hat", "converged", "updated", "words"),
    [
        (1.0098, True, False, "1.010, which is within the limit of 1.01"),
        (1.02, True, False, "Of the 100 quantities judged, 1 passed the usual 1.01"),
        (1.05, True, True, "before the update"),
        (1.05, False, False, "1.050, and it should be below 1.01"),
    ],
)
def test_the_report_words_r_hat_as_the_verdict_judged_it(r_hat, converged, updated, words):
    table = pd.DataFrame({"r_hat": [1.0] * 99 + [r_hat], "ess_bulk": 900.0})
    text = describe_chains(table, converged, updated)
    assert words in text
    assert ("should be" in text) == ("not converged" in text) == (not converged)


@pytest.mark.parametrize("outliers", [False, True])
def test_a_var_is_advised_outliers_only_if_it_has_none(outliers):
    run = SimpleNamespace(dataset=SimpleNamespace(model=VAR(1, outliers=outliers)))
    assert ("outliers=True" in VARRun.remedy.fget(run)) != outliers
