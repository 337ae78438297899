import gc
import os
from importlib.metadata import version
from pathlib import Path

import matplotlib
import pytest

from tests import strict

strict.install()
matplotlib.use("Agg")
os.environ["JAXCOST_CACHE"] = "off"  # The commands must not touch the user's own cache.
# What tests compile by calling JAX themselves is small, and runs once. The library's own programs
# set their options, and so are compiled as users get them.
QUICKLY = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if version("jax").startswith("0.10."):
    QUICKLY += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICKLY)
gc.set_threshold(50_000, 20, 20)  # Tracing makes many objects, and few of them form cycles.


@pytest.fixture(scope="session")
def cache_folder(pytestconfig):
    """Most of the tests' time is compilation, so files and later runs share its results."""
    import jaxcost as jc

    cache = getattr(pytestconfig, "cache", None)
    return jc.enable_cache(cache.mkdir("jaxcost") if cache else "off")


@pytest.fixture(autouse=True)
def keep_compiled_programs(cache_folder):
    """A test or an example may have turned the store off."""
    from jaxcost.compiling import folder

    folder._chosen[:] = [cache_folder]


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which is not part of the project."""
    folder = os.environ.get("JAXCOST_REFERENCE_DATA")
    if not folder:
        pytest.skip("JAXCOST_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="module", autouse=True)
def release_compiled_programs():
    """The library bounds its own programs, but not those that tests make by calling JAX."""
    yield
    import jax

    jax.clear_caches()


@pytest.fixture
def x64():
    """Float64 for tests that call kernels directly."""
    import jax

    with jax.enable_x64(True):
        yield
