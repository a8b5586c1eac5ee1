import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from scipy import stats

from svjax.kernels._noise import Noise, threefry


def test_unrolled_threefry_is_the_one_in_jax():
    key, counters = jax.random.key_data(jax.random.key(123)), jnp.arange(10, dtype=jnp.uint32) * 99991
    np.testing.assert_array_equal(
        np.concatenate(threefry(key, counters[:5], counters[5:])), threefry_2x32(key, counters)
    )


def test_streams_are_independent_and_have_the_right_laws(dtype):
    count, noise = 200_000, Noise(jax.random.key(0), dtype)
    uniform, normal, other = noise.uniform(count), noise.normal(count), noise.normal(count)
    assert uniform.dtype == normal.dtype == dtype
    assert 0 < uniform.min() < uniform.max() < 1
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    assert stats.kstest(normal, "norm").pvalue > 1e-3
    correlations = np.corrcoef([uniform, normal, other, np.roll(normal, 1)]) - np.eye(4)
    assert np.abs(correlations).max() < 4 / np.sqrt(count)
