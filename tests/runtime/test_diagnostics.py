import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from svjax.runtime import diagnostics


@pytest.mark.parametrize("shape", [(4, 1001), (1, 5000), (2, 9)])
@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.9, 0.999])
def test_equal_arviz(shape, memory):
    # Rounding makes ties, as rejected proposals do.
    draws = np.exp(lfilter([0.3], [1, -memory], np.random.default_rng(0).normal(size=shape))).round(2)
    assert diagnostics.ess_bulk(draws) == pytest.approx(float(az.ess(draws, method="bulk")))
    assert diagnostics.ess_tail(draws) == pytest.approx(float(az.ess(draws, method="tail", prob=(0.05, 0.95))))
    assert diagnostics.mcse(draws) == pytest.approx(np.ravel(az.mcse(draws))[0])
    if len(draws) > 1:
        assert diagnostics.r_hat(draws) == pytest.approx(float(az.rhat(draws)))


@pytest.mark.parametrize("name", ["ess_bulk", "ess_tail", "mcse", "r_hat"])
def test_many_numbers_at_once_equal_each_alone(name, monkeypatch):
    monkeypatch.setattr(diagnostics, "_BLOCK_VALUES", 2000)
    noise = np.random.default_rng(0).normal(size=(3, 101, 5, 4))
    draws, measure = lfilter([1], [1, -0.7], noise, axis=1).round(1), getattr(diagnostics, name)
    draws[..., 0, 1], draws[1, 5, 3, 2] = 2.0, np.nan
    alone = np.reshape([measure(draws[:, :, *place]) for place in np.ndindex(5, 4)], (5, 4))
    np.testing.assert_allclose(measure(draws), alone)
    assert np.argwhere(np.isnan(alone)).tolist() == [[0, 1], [3, 2]]
