"""`jax.default_device` decides where every program runs, on whichever thread."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import pytest

from svjax import kernels
from svjax.runtime import backend, chunks, executors
from tests.shared import ROOT

# For each verb, the devices of all programs' outputs and whether any was made off the main thread.
VERBS_ON_THE_SECOND_DEVICE = """
import json, threading, warnings
from concurrent.futures import ThreadPoolExecutor
import jax, pandas as pd, svjax
from svjax.runtime.programs import Program

warnings.simplefilter("ignore", svjax.SvjaxWarning)
call = Program.__call__

def watched(program, *arguments):
    output = call(program, *arguments)
    for leaf in jax.tree.leaves(output):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer):
            devices.update(device.id for device in leaf.devices())
            threads.add(threading.current_thread() is not threading.main_thread())
    return output

Program.__call__ = watched
short = {"draws": 20, "warmup": 20, "chains": 2, "method": "gibbs"}
found = {}
with jax.default_device(jax.devices()[1]), ThreadPoolExecutor(2) as pool:
    devices, threads = set(), set()
    y = svjax.simulate(60, {"mu": -1.0, "phi": 0.9, "sigma": 0.4})["y"]
    table = pd.DataFrame({"a": y, "b": -y})
    for name, verb in {
        "sample": lambda: svjax.sample(y, **short),
        "sample_many": lambda: svjax.sample_many(table, **short),
        "own pool": lambda: svjax.sample_many(table, executor=pool, **short),
    }.items():
        devices, threads = set(), set()
        verb()
        found[name] = [sorted(devices), any(threads)]
print(json.dumps(found))
"""

# The devices of one program's outputs, and how many programs the cache then holds.
ONE_PROGRAM_ON_EACH_DEVICE = """
import json, jax, numpy as np
from svjax.kernels._arrays import lagged
from svjax.runtime import cache
from svjax.runtime.programs import Program

program, used = Program(lagged), []
for device in [None, "cpu", *jax.devices(), None]:
    with jax.default_device(device):
        for each in (program, Program(lagged)):
            used += [device.id for device in each(np.arange(4.0)).devices()]
print(json.dumps([used, len(cache.sizes())]))
"""


def on_two_devices(code, **environment):
    """Run the code in a process with two CPU devices, and return the JSON that it prints."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"} | environment
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.exhaustive
def test_every_thread_of_a_verb_computes_on_the_default_device():
    found = on_two_devices(VERBS_ON_THE_SECOND_DEVICE)
    assert found == dict.fromkeys(["sample", "sample_many", "own pool"], [[1], True])  # noqa: RUF024


@pytest.mark.exhaustive
def test_the_cache_has_one_program_for_each_device_however_it_was_named(tmp_path):
    used, programs = on_two_devices(ONE_PROGRAM_ON_EACH_DEVICE, SVJAX_CACHE_DIR=str(tmp_path))
    assert used == [0, 0, 0, 0, 0, 0, 1, 1, 0, 0]
    assert programs == 2


def test_a_pools_threads_take_the_callers_form_of_scans_and_give_it_back():
    with ThreadPoolExecutor(1) as pool:
        with kernels.scans("associative"):
            ((_, future),) = executors.as_finished(pool, 1, lambda _: backend.scan_form.value, [None])
        assert future.result() == "associative"
        assert pool.submit(lambda: backend.scan_form.value).result() is None


def test_a_gpu_as_the_default_device_gets_batches_its_own_key_and_no_options_of_the_cpu(monkeypatch):
    with jax.default_device(jax.devices("cpu")[0]):
        on_cpu = backend.trace_settings()
        assert not chunks.wants_batches(None)
    gpu = SimpleNamespace(platform="gpu", id=0, device_kind="H100", client=SimpleNamespace(platform_version="13"))
    monkeypatch.setattr(backend, "chosen_device", lambda: gpu)
    assert backend.trace_settings() != on_cpu
    assert chunks.wants_batches(None)
    assert backend.compiler_options("quick") == {}
