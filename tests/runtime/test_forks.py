"""A forked child computes if JAX had not started, and is refused if it had."""

import sys

import pytest

from tests.cli.running import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks by default.")

CHILD = """
import multiprocessing

def work(verb):
    import svjax
    try:
        if verb == "simulate":
            return len(svjax.simulate(5, {"mu": 0, "phi": 0.9, "sigma": 0.3}))
        return getattr(svjax, verb)({"a": [1.0, -2.0, 0.5] * 20} if "many" in verb else [1.0, -2.0, 0.5] * 20)
    except svjax.InputError as error:
        return str(error)

def in_a_child(*verbs):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(work, verbs).get(120), sep="\\n")
"""


def test_a_child_forked_after_jax_started_is_told_to_spawn():
    said = python(f"{CHILD}\nimport jax, svjax\njax.devices()\nin_a_child('simulate', 'sample', 'fit', 'fit_many')")
    assert ['"spawn"' in line for line in said.splitlines()] == [True] * 4


@pytest.mark.exhaustive
def test_so_is_a_child_that_imports_svjax_only_after_the_fork():
    assert '"spawn"' in python(f"{CHILD}\nimport jax\njax.devices()\nin_a_child('simulate')")


@pytest.mark.exhaustive
def test_a_child_forked_before_jax_started_computes_and_so_does_its_parent():
    said = python(f"{CHILD}\nimport svjax\nsvjax.simulate\nin_a_child('simulate')\nprint(work('simulate'))")
    assert said.split() == ["5", "5"]
