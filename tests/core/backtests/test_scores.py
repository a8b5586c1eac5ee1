import numpy as np
import pandas as pd
import pytest
from scipy import stats

from svjax.core.backtests.scores import coverage_tests


def test_coverage_tests_match_contingency_tables():
    hits = np.random.default_rng(0).uniform(size=400) < 0.1
    hits[100:106] = True
    found = coverage_tests(hits, 0.05)
    kupiec = stats.power_divergence([hits.sum(), (~hits).sum()], [20, 380], lambda_=0)
    independence = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), correction=False, lambda_=0)
    np.testing.assert_allclose(
        [found[key] for key in ("kupiec", "kupiec_p", "independence", "independence_p")], [*kupiec, *independence[:2]]
    )
    assert found["christoffersen_p"] == pytest.approx(stats.chi2(2).sf(kupiec[0] + independence[0]))
    assert coverage_tests(np.zeros(100, bool), 0.01)["kupiec"] == pytest.approx(-200 * np.log(0.99))
