import jax
import numpy as np
import pytest
from scipy import special, stats

from svjax.kernels import mixture

pytestmark = pytest.mark.parametrize("table", [mixture.KSC, mixture.OMORI], ids=["7", "10"])


def test_table_has_the_moments_and_shape_of_a_log_chi_squared(table, x64):
    weights, means, variances = map(np.array, (table.weights, table.means, table.variances))
    assert pytest.approx(special.digamma(0.5) + np.log(2)) == mixture.LOG_CHI2_MEAN
    assert weights.sum() == pytest.approx(1)
    assert weights @ means == pytest.approx(mixture.LOG_CHI2_MEAN, abs=2e-4)
    assert weights @ (variances + means**2) - (weights @ means) ** 2 == pytest.approx(np.pi**2 / 2, abs=2e-3)
    gap = np.linspace(-15, 4, 200)
    exact = stats.chi2(1).pdf(np.exp(gap)) * np.exp(gap)
    np.testing.assert_allclose(np.exp(mixture.log_density(gap, table)), exact, atol=0.012 if len(means) == 7 else 5e-4)


def test_indicators_follow_bayes_rule(table, dtype):
    gap, count = np.array([-200, -9, -1, 0.5, 2.5, 40, np.nan], dtype), 40_000
    log_joint = np.log(table.weights) + np.nan_to_num(
        stats.norm.logpdf(gap[:, None], np.array(table.means), np.sqrt(table.variances))
    )
    expected = special.softmax(log_joint, axis=1)
    probabilities = jax.jit(mixture.probabilities)(gap[:-1], table)
    assert probabilities.dtype == dtype
    np.testing.assert_allclose(probabilities, expected[:-1], atol=1e-4)
    keys = jax.random.split(jax.random.key(0), count)
    labels = jax.jit(jax.vmap(mixture.draw_indicators, (0, None, None)))(keys, gap, table)
    counts = np.array([np.bincount(column, minlength=len(table.means)) for column in np.asarray(labels).T])
    low, high = stats.binom.interval(1 - 1e-5, count, expected)
    assert ((low <= counts) & (counts <= high)).all()
