"""The kernels under `shard_map` and explicit mesh axes. JAX takes a second CPU device only in a new process."""

import subprocess
import sys

import pytest

from tests.kernels.on_a_mesh import CASES
from tests.shared import ROOT


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CASES)
def test_the_kernels_work_on_a_mesh_of_two_devices(name):
    command = [sys.executable, "-m", "tests.kernels.on_a_mesh", name]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert not done.returncode, done.stderr
