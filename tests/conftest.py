import os
import sys

import emulation
import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling is most of the suite's time, and the older code generator of JAX 0.10 halves it. The
# tests on the newest JAX cover the other generator.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
jax.config.update("jax_enable_x64", True)
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


# Compiling the portable back end for these takes minutes, so only .ci/run does it.
SLOW_WHEN_PORTABLE = ("hessians", "rectangles", "second_derivatives", "structured")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem.removeprefix("test_") in SLOW_WHEN_PORTABLE and "portable" in item.name:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Compiling is most of the suite's time, so the workers of one run share their results."""
    base = tmp_path_factory.getbasetemp()
    run = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    emulation.folder = run
    jax.config.update("jax_compilation_cache_dir", str(run / "compiled"))
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(run / "compiled")  # for child processes
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def cuda(monkeypatch):
    """The native back end is the CUDA kernel, emulated on the host."""
    require_native()
    if sys.platform != "linux":
        pytest.skip("the stand-in driver needs Linux")
    emulation.switch_on(monkeypatch)
    return "native"


@pytest.fixture(params=["native", "portable"])
def backend(request):
    return choose_backend(request)


def choose_backend(request):
    if request.param == "cuda":
        return request.getfixturevalue("cuda")
    if request.param == "native":
        require_native()
    return request.param


@pytest.fixture(params=["avx512", "avx2", "baseline", "cuda", "portable"])
def variant(request, monkeypatch):
    """In turn every instruction set that this processor runs, the CUDA kernel, and portable."""
    if request.param == "portable":
        return "portable"
    if request.param == "cuda":
        return request.getfixturevalue("cuda")
    if request.param not in require_native():
        pytest.skip(f"this processor lacks {request.param}")
    monkeypatch.setenv("DIAGON_JAX_ISA", request.param)
    return "native"


def require_native():
    from diagon_jax.linalg import native

    library = native.load()
    if library.problem and not os.environ.get("DIAGON_JAX_REQUIRE_NATIVE"):
        pytest.skip(library.problem)
    assert library.problem is None
    return library.instruction_sets
