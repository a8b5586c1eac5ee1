import numpy as np
import pytest

import svjax
from svjax import InputError, Priors
from tests import shared
from tests.made import dated, posterior_at

TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}


def test_compare_gives_the_references_bayes_factor():
    results = {name: svjax.sample(shared.series("gbp"), priors=getattr(Priors, name)()) for name in ("default", "ksc")}
    table = svjax.compare(results)
    exact = [shared.row("exact_posterior", "gbp", priors=name)["log_evidence"] for name in results]
    assert list(table.index) == ["ksc", "default"]
    assert table.loc["default", "log_bayes_factor"] == pytest.approx(exact[0] - exact[1], abs=0.1)
    assert table["error"].between(0.003, 0.05).all()


def test_compare_ranks_estimates_and_refuses_what_cannot_be_compared():
    y = dated(svjax.simulate(1000, TRUTH, seed=8)["y"])
    exact, quasi, held = svjax.fit(y), svjax.fit(y, method="qmle"), svjax.fit(y, method="qmle", fixed={"phi": 0.95})
    table = svjax.compare({"free": quasi, "held": held})
    assert table.loc["held", "bic"] == pytest.approx(2 * np.log(1000) - 2 * held.loglik)
    assert table["aic"].is_monotonic_increasing
    others = {"quasi-likelihood": quasi, "different data": svjax.fit(2 * y), "one kind": posterior_at(TRUTH, y=y)}
    for message, other in others.items():
        with pytest.raises(InputError, match=message):
            svjax.compare([exact, other])
