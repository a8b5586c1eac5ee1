import gc
import os
import tempfile
import time

import jax
import matplotlib
import pytest
import threadpoolctl

import svjax
from svjax.runtime import mappings

# Most of the suite's time is compilation. Workers and subprocesses share what they compile.
_CACHE = os.environ.get("SVJAX_TEST_CACHE")
if _CACHE is None:
    _FOLDER = tempfile.TemporaryDirectory(prefix="svjax-tests-")
    _CACHE = os.environ["SVJAX_TEST_CACHE"] = _FOLDER.name
os.environ["SVJAX_CACHE_DIR"] = _CACHE
svjax.enable_cache()
# JAX reads its whole folder for each program that it adds, so keeping the thousands of tiny ones costs minutes.
jax.config.update("jax_persistent_cache_min_compile_time_secs", 1.0)
matplotlib.use("agg")

# These models can only be imported once a test has put them among svjax's own.
collect_ignore = ["core/toy_models"]

# A quicker test has loaded little, and counting the mappings would slow it.
_QUICK_SECONDS = 0.5
_SLOW_EXAMPLES = (".FactorPosterior", ".VARPosterior", ".backtest", ".update", ".refit", ".Forecast")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # These examples run a sampler again, or compile programs that no other test can use.
    for item in items:
        folders = item.nodeid.split("/")[:-1]
        compiles = {"estimators", "kernels", "sampler", "transport"} & set(folders) or item.name.endswith(
            _SLOW_EXAMPLES
        )
        if isinstance(item, pytest.DoctestItem) and compiles:
            item.add_marker(pytest.mark.exhaustive)


def pytest_collection_finish():
    # Each worker has one core, so further threads of BLAS would only spin on those of the others.
    threadpoolctl.threadpool_limits(1, "blas")
    # Tracing sets off many full collections, which needn't search the imported libraries each time.
    gc.freeze()


def pytest_unconfigure():
    if "_FOLDER" in globals():
        _FOLDER.cleanup()


@pytest.fixture(autouse=True)
def _within_the_limit_of_mappings():
    began = time.monotonic()
    yield
    # svjax unloads its own programs. These are the functions that the tests have jitted.
    if time.monotonic() - began > _QUICK_SECONDS and mappings.are_crowded():
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    """Each precision, with doubles enabled so that an accidental promotion shows."""
    with jax.enable_x64(True):
        yield request.param
