import jax
import numpy as np
import pytest
from scipy import integrate, stats

from svjax.volatility import Params
from svjax.volatility.measurement import log_observation
from svjax.volatility.special import chi_mgf, gamma_quantile, log_chi_mgf, quick_log

pytestmark = pytest.mark.usefixtures("x64")


def test_quick_log():
    x = np.geomspace(1e-37, 1e37, 1001)
    np.testing.assert_allclose(jax.jit(quick_log)(x), np.log(x), atol=1e-13, rtol=0)
    assert np.isnan(jax.jit(quick_log)(np.array([-1.0, np.nan]))).all()


@pytest.mark.parametrize(("k", "accuracy"), [(3.01, 2e-6), (9.0, 1e-8), (500.0, 1e-10)])
def test_chi_moment_generating_function(k, accuracy):
    def exact(x):
        mode = (x + np.sqrt(x**2 + 4 * k)) / 2
        peak = stats.chi.logpdf(mode, k) + x * mode
        area = integrate.quad(lambda u: np.exp(stats.chi.logpdf(u, k) + x * u - peak), 0, mode + 12, points=[mode])
        return peak + np.log(area[0])

    x = np.array([-12, -3, -1, 0, 0.5, 2, 10])
    found = jax.jit(lambda k: log_chi_mgf(chi_mgf(k), x))(k)
    np.testing.assert_allclose(found, list(map(exact, x)), atol=accuracy, rtol=0)


def test_gamma_quantiles_and_their_slope_in_the_shape():
    p = np.array([1e-5, 0.1, 0.5, 0.9999])
    with_slope = jax.jit(lambda shape: jax.jvp(lambda a: gamma_quantile(a, p), (shape,), (1.0,)))
    for shape in (1.5, 5.0, 80.0):
        value, slope = with_slope(shape)
        np.testing.assert_allclose(value, stats.gamma.ppf(p, shape), rtol=1e-8)
        np.testing.assert_allclose(slope, np.ptp(stats.gamma.ppf(p, [[shape - 1e-5], [shape + 1e-5]]), 0) / 2e-5, 1e-5)


def test_the_t_constant_keeps_its_digits_for_a_large_nu(dtype):
    nu, zero = np.array([2.5, 11, 13, 50, 201, 1e4], dtype), np.zeros(6, dtype)
    expected = stats.t.logpdf(0, nu.astype(float), scale=np.sqrt(1 - 2 / nu.astype(float)))
    np.testing.assert_allclose(
        jax.jit(log_observation)(Params(nu=nu), zero, zero), expected, atol=3e-6 if dtype == "float32" else 1e-11
    )
