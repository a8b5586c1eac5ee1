import jax
import jax.numpy as jnp
import numpy as np
import pytest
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


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_every_kind_of_key_gives_its_own_independent_noise(impl):
    keys = [jax.random.key(seed, impl=impl) for seed in range(3)]
    keys += [*jax.random.split(keys[0], 3), jax.random.fold_in(keys[1], 7)]
    noise = np.array([Noise(key, np.float32).normal(10_000) for key in keys])
    np.testing.assert_allclose(np.cov(noise), np.eye(len(keys)), atol=4.5 * np.sqrt(2 / 10_000))
