import jax
import numpy as np
import pytest

from svjax.kernels import _resampling, scans


def test_continuous_resampling_joins_the_middles_of_the_weights(x64):
    rng = np.random.default_rng(0)
    h, weight = np.sort(rng.normal(size=50)), rng.exponential(size=50) ** 3
    expected = np.interp((np.arange(50) + 0.3) / 50, (weight.cumsum() - weight / 2) / weight.sum(), h)
    np.testing.assert_allclose(jax.jit(_resampling.continuous)(h, weight, 0.3), expected)


def test_both_forms_of_the_running_sum_choose_the_same_ancestors(x64):
    weight = np.random.default_rng(0).exponential(size=300) ** 3
    expected = np.searchsorted(weight.cumsum() / weight.sum(), (np.arange(300) + 0.3) / 300)
    for form in ("sequential", "associative"):
        with scans(form):
            np.testing.assert_array_equal(jax.jit(_resampling.ancestors)(weight, 0.3), expected)


def test_binned_resampling_keeps_the_weighted_mean_and_variance(x64):
    rng = np.random.default_rng(0)
    h, weight = rng.normal(size=1000), rng.exponential(size=1000)
    offsets = (np.arange(200) + 0.5) / 200
    kept = np.asarray(jax.jit(jax.vmap(_resampling.binned, (None, None, 0)))(h, weight, offsets))
    mean = np.average(h, weights=weight)
    assert (np.diff(kept) > 0).all()
    assert kept.mean() == pytest.approx(mean, abs=1e-4)
    # The smoothing alone would add 1%.
    assert kept.var() == pytest.approx(np.average((h - mean) ** 2, weights=weight), rel=5e-4)
