"""Every sampler's `init` and `step` work inside `shard_map`, and under `vmap` over an explicit mesh axis."""

import subprocess
import sys

import pytest

from tests.samplers.on_a_mesh import CASES
from tests.shared import ROOT


def on_a_mesh(*arguments):
    command = [sys.executable, "-m", "tests.samplers.on_a_mesh", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 0, run.stderr


@pytest.mark.exhaustive
def test_every_sampler_can_be_lowered_for_a_mesh():
    on_a_mesh("lower", *CASES)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.exhaustive if name == "transport" else pytest.mark.long) for name in CASES],
)
def test_chains_on_a_mesh_draw_what_they_do_on_one_device(name):
    on_a_mesh("run", name)
