"""BLAS has one thread while a verb runs, and the user's own number at all other times."""

import jax
import pytest
import threadpoolctl

from svjax.runtime.backend import computing
from svjax.runtime.blas import one_blas_thread


def threads():
    return {found["num_threads"] for found in threadpoolctl.threadpool_info() if found["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.numpy.eye(2))  # Loads the BLAS that JAX calls.
    with threadpoolctl.threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


def test_the_limit_ends_with_the_verb_even_if_that_fails():
    seen = []

    def verb():
        with computing("Testing"):
            seen.append(threads())
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        verb()
    assert (seen, threads()) == ([{1}], {2})


def test_verbs_that_overlap_keep_the_limit_until_the_last_one_ends():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    between = threads()
    second.__exit__(None, None, None)
    assert (between, threads()) == ({1}, {2})
