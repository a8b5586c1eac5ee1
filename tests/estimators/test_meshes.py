"""The estimators on two devices. JAX takes a second CPU device only in a new process."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

from svjax import estimators
from tests.estimators.test_models import KEY, simulated
from tests.estimators.test_state_spaces import noisy_ar1, noisy_ar2
from tests.shared import ROOT

ROWS = PartitionSpec("series")


def on_two_devices():
    mesh, y = jax.make_mesh((2,), ("series",)), np.array([simulated(seed=seed) for seed in range(4)], np.float32)
    expected = jax.jit(jax.vmap(estimators.qmle))(y)
    ar1 = noisy_ar1({"ar": 0.5, "variances": np.ones(2)})

    def closing_over(row):
        model = ar1.replace(transition=lambda y, h, theta, x: (theta["ar"] * h + row[0], 1.0))
        return estimators.smle(KEY, y[0], model, 20)

    def sharded(fit):
        return jax.jit(jax.shard_map(jax.vmap(fit), in_specs=ROWS, out_specs=ROWS))

    with jax.set_mesh(mesh):
        rows = jax.device_put(y, NamedSharding(mesh, ROWS))
        for found in (sharded(estimators.qmle)(rows), jax.jit(jax.vmap(estimators.qmle))(rows)):
            assert len(found.loglik.sharding.device_set) == 2
            assert np.all(found.converged)
            assert (
                np.abs(np.array(found.params.phi) - np.array(expected.params.phi))
                < 0.01 * np.array(expected.std_err.phi)
            ).all()
        # A mesh is checked while tracing, so the dearer fits needn't be compiled.
        for fit in (
            lambda y: estimators.exact(y),
            lambda y: estimators.smle(KEY, y, particles=20),
            lambda y: estimators.exact(y, ar1, points=16),
            lambda y: estimators.smle(KEY, y, noisy_ar2(np.ones(4)), 20),
            closing_over,
        ):
            sharded(fit).lower(rows)
            jax.jit(jax.vmap(fit)).lower(rows)


@pytest.mark.exhaustive
def test_the_estimators_work_under_shard_map_and_explicit_axes():
    code = f"from {__name__} import on_two_devices; on_two_devices()"
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=True)
