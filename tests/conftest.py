import json
import os
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
import pandas as pd
import pytest

from tests.helpers import collect_seldom

PLATFORMS = {"cpu": "cpu", "gpu": "cuda,cpu"}


def share_compilations(config):
    """Let the workers and subprocesses of one run load what any of them has compiled."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxhr-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # An entry that another worker is still writing is compiled again.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


def pytest_addoption(parser):
    parser.addoption("--device", choices=PLATFORMS, default="cpu", help="where JAX's tests run")


def choose_device(name):
    """Set the platform of this process and of its subprocesses. One that is absent is an error."""
    os.environ["JAX_PLATFORMS"] = PLATFORMS[name]
    jax.config.update("jax_platforms", PLATFORMS[name])
    if name != "cpu":
        # Each worker and subprocess would otherwise reserve three quarters of the card.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        if jax.default_backend() != name:
            raise pytest.UsageError(f"JAX sees no {name}; install the extra cuda or cuda12")


def compile_in_a_hurry():
    """Most of a run goes on compiling programs that then run once.

    Set XLA_FLAGS, even to nothing, to test what XLA builds for users.
    """
    flags = ["--xla_backend_optimization_level=0", "--xla_llvm_disable_expensive_passes=true"]
    flags += ["--xla_cpu_parallel_codegen_split_count=1", "--xla_cpu_opt_preset=FAST_COMPILE"]
    if jaxlib.version.__version_info__ < (0, 11):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def pytest_runtest_setup(item):
    if item.get_closest_marker("cpu") and item.config.getoption("device") != "cpu":
        pytest.skip("it tests what holds on a CPU alone")


def pytest_report_header(config):
    return f"JAX {jax.__version__} on the {config.getoption('device')}"


def pytest_configure(config):
    if config.getoption("device") == "cpu":
        compile_in_a_hurry()
        # jaxlib's batched LAPACK calls wait in XLA's threads, and deadlock if they fill them all.
        os.environ.setdefault("PJRT_NPROC", "8")
    choose_device(config.getoption("device"))
    jax.config.update("jax_traceback_in_locations_limit", 0)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # for subprocesses
    # The workers fill the cores, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The workers keep the memory that they free, since fresh pages are slow to get.
    malloc = {"mmap_threshold": 2**25, "trim_threshold": 2**28, "top_pad": 2**26, "hugetlb": 1}
    tunables = ":".join(f"glibc.malloc.{name}={value}" for name, value in malloc.items())
    os.environ.setdefault("GLIBC_TUNABLES", tunables)
    share_compilations(config)
    collect_seldom()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["numpy", "jax"])
def xp(request, x64):
    """Each backend's array namespace, in float64."""
    return np if request.param == "numpy" else jnp


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("JAXHR_DATA_DIR"):
        pytest.skip("JAXHR_DATA_DIR is not set, so the real data is not available")
    return Path(os.environ["JAXHR_DATA_DIR"])


@pytest.fixture(scope="session")
def danube(data_dir):
    return pd.read_csv(data_dir / "danube.csv").drop(columns="year")


@pytest.fixture(scope="session")
def data_reference(data_dir):
    """Reads expected values for the real data, from the folder `reference` beside it."""

    def read(name):
        path = data_dir.parent / "reference" / name
        if not path.exists():
            pytest.skip(f"{name} is not in a folder 'reference' beside JAXHR_DATA_DIR")
        return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)

    return read
