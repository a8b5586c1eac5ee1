"""The benchmarks' devices, their count of a GPU's launches, and their check that two devices agree."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import gpu, hlo
from tests.shared import ROOT

PROGRAM = """HloModule jit_example, is_scheduled=true

%fused.1 (p: f32[4]) -> f32[4] {
  %p = f32[4]{0} parameter(0)
  ROOT %copy.9 = f32[4]{0} copy(%p)
}

%short_arm (p: f32[4]) -> f32[4] {
  ROOT %p.1 = f32[4]{0} parameter(0)
}

%long_arm (p: f32[4]) -> f32[4] {
  %a = f32[4]{0} fusion(%p), kind=kLoop, calls=%fused.1
  ROOT %b = (f32[4]{0}, s8[0]{0}) custom-call(%a), custom_call_target="cusolver"
}

%body (p: (s32[], f32[4])) -> (s32[], f32[4]) {
  %c = f32[] fusion(%p), kind=kLoop, calls=%fused.1, metadata={op_name="jit(f)/while/body/ copy(x)"}
  ROOT %d = f32[4]{0} conditional(%i, %c, %c), branch_computations={%short_arm, %long_arm}
}

ENTRY %main (p: f32[4]) -> f32[4] {
  %e = f32[4]{0} copy(%p)
  %f = (s32[], f32[4]{0}) while(%t), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"10"}}
  %g = (s32[], /*index=1*/f32[4]{0}) while(%f), condition=%test, body=%body
  ROOT %h = f32[4]{0} call(%g), to_apply=%long_arm
}
"""


def test_the_count_multiplies_loops_and_takes_a_branchs_longer_arm():
    assert hlo.count(PROGRAM) == (1 + 10 * 3 + 3 + 2, 10 + 2, 1)


def test_answers_agree_within_rounding_or_monte_carlo_error_and_never_if_only_one_is_nan():
    answers, noise = np.random.default_rng(0).normal(size=(2, 16, 3))
    assert gpu.gap_between(answers + 1e-7 * noise, answers, 1e-5, branches=False) < 1
    assert gpu.gap_between(answers + 1e-3 * noise, answers, 1e-5, branches=False) > 1
    assert gpu.gap_between(answers + noise, answers, 1e-5, branches=True) < 1
    assert gpu.gap_between(answers + noise + [0, 3, 0], answers, 1e-5, branches=True) > 1
    lacking = answers + np.array([0, np.nan, 0])
    assert np.isnan(gpu.gap_between(lacking, answers, 1e-5, branches=False))
    assert gpu.gap_between(lacking, answers + np.array([0, np.inf, 0]), 1e-5, branches=False) == 0


def python(*arguments):
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment, cwd=ROOT)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["precision", "block", "gpu"], ids=["after importing JAX", "before", "comparison"])
def test_a_benchmark_refuses_a_device_that_is_not_there(name):
    run = python("-m", f"benchmarks.{name}", "--device", "abacus")
    assert run.returncode == 2
    assert "JAX finds no abacus device here" in run.stderr


@pytest.mark.exhaustive
def test_the_comparison_says_that_there_is_no_gpu_and_records_the_device_that_it_used(tmp_path):
    code = "import sys, pathlib; from benchmarks import common, gpu; common.OUTPUT = pathlib.Path(sys.argv.pop(1)); "
    sizes = "--dates", "64", "--dtype", "float64"
    run = python("-c", code + "gpu.main()", str(tmp_path), "kalman.filter", "mixture.draw_indicators", *sizes)
    assert run.returncode == 0, run.stderr
    assert "The answers agree. There is no GPU here" in run.stdout
    record = json.loads((tmp_path / "gpu.json").read_text())
    assert (record["environment"]["device"], record["stands_in"]) == ("cpu", True)
    assert [row["agrees"] for row in record["rows"]] == [True, True]
