"""kernel.cu through NVRTC, and whole programs for an A100. Neither needs a GPU.

DIAGON_JAX_REQUIRE_CUDA=1 makes it an error, and not a skip, if the tools are missing.
"""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from processes import run_python

import diagon_jax as dj
from diagon_jax.linalg import native
from diagon_jax.linalg.cuda import compiler, nvrtc
from diagon_jax.linalg.kinds import Kind, Mode, Task

SMALL = Task(Mode.DECOMPOSE, Kind.MASSES, 1, np.dtype("f4"))


def require(found, what):
    if not found and not os.environ.get("DIAGON_JAX_REQUIRE_CUDA"):
        pytest.skip(f"{what} is not installed")
    assert found, what


@pytest.fixture(autouse=True)
def with_nvrtc(monkeypatch, tmp_path):
    monkeypatch.setenv("DIAGON_JAX_CACHE", str(tmp_path / "cache"))
    try:
        nvrtc.version()
    except nvrtc.Unavailable:
        require(False, "NVRTC")


def compiled(task, architecture):
    """The program, and its bytes of local memory a thread."""
    found = compiler.compile_task(task, architecture, "--ptxas-options=-v")
    assert found.cubin.startswith(b"\x7fELF")
    assert found.ptx.count(b".entry ") == 1
    return found, int(re.search(r"(\d+) bytes stack frame", found.log)[1])


@pytest.mark.parametrize("which", ["oldest", 80, 90])
def test_every_mode_for_three_generations_of_device(which):
    architecture = max(70, nvrtc.architectures()[0]) if which == "oldest" else which
    for mode, kind, n, dtype in [
        (Mode.DECOMPOSE, Kind.TAKAGI, 3, "c16"),
        (Mode.DECOMPOSE, Kind.HERMITIAN, 16, "f4"),
        (Mode.FORWARD, Kind.BIUNITARY, 9, "c8"),
        (Mode.TRANSPOSED, Kind.LEFT, 2, "f8"),
    ]:
        found, _ = compiled(Task(mode, kind, n, np.dtype(dtype)), architecture)
        assert f".target sm_{architecture}".encode() in found.ptx


@pytest.mark.parametrize(
    ("kind", "n", "dtype"),
    [*((kind, 4, "c16") for kind in Kind), (Kind.BIUNITARY, 3, "c16"), (Kind.HERMITIAN, 2, "f4")],
)
def test_small_decompositions_use_no_local_memory(kind, n, dtype):
    assert compiled(Task(Mode.DECOMPOSE, kind, n, np.dtype(dtype)), 80)[1] == 0


def test_a_device_that_nvrtc_does_not_know():
    assert compiler.compile_task(SMALL, 990).cubin == b""
    with pytest.raises(nvrtc.Unavailable, match="sm_20"):
        compiler.compile_task(SMALL, 20)


def test_the_cache_is_used_and_may_be_damaged_or_unwritable(tmp_path, monkeypatch):
    build = compiler.program.__wrapped__
    first = build(SMALL, 80)
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "compile_task", pytest.fail)
        assert build(SMALL, 80) == first
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes().replace(b"diagon_kernel", b"damage_kernel"))
    assert build(SMALL, 80) == first
    assert build(SMALL, 90).key != first.key
    monkeypatch.setenv("DIAGON_JAX_CACHE", str(file / "below a file"))
    assert build(SMALL, 80) == first


def test_only_small_matrices_take_the_kernel():
    def text(n, backend):
        traced = jax.jit(lambda m: dj.masses(m, backend=backend)).trace(np.eye(n))
        return traced.lower(lowering_platforms=("cuda",)).as_text()

    assert native.CUDA_TARGET in text(1, "auto")
    assert "custom_call" not in text(1, "portable") + text(17, "auto")
    with pytest.raises(ValueError, match="up to n = 16"):
        text(17, "native")


def test_the_drivers_functions_are_declared_as_in_cuda_h(tmp_path):
    headers = [path for entry in sys.path for path in Path(entry).glob("nvidia/*/include/cuda.h")]
    require(headers, "cuda.h")
    names = re.findall(r"FIND\((cu\w+)\)", (native.SOURCES / "launch.h").read_text())
    assert len(names) == 7
    (tmp_path / "check.cc").write_text(
        '#include <cuda.h>\n#include "launch.h"\n'
        "using namespace diagon::cuda;\n"
        "using Real = DriverOf<CUcontext, CUmodule, CUfunction, CUstream, CUresult>;\n"
        "static_assert(sizeof(CUresult) == sizeof(int) && CUDA_SUCCESS == 0);\n"
        + "".join(
            f"static_assert(std::is_same_v<decltype(Real::{x}), decltype(&{x})>);\n" for x in names
        )
    )
    folders = [f"-I{x}" for x in (headers[0].parent, native.SOURCES, jax.ffi.include_dir())]
    subprocess.run(
        ["c++", "-std=c++17", "-w", "-fsyntax-only", *folders, tmp_path / "check.cc"], check=True
    )


def test_whole_programs_for_an_absent_a100():
    require(importlib.util.find_spec("jax_cuda12_plugin"), "JAX's CUDA plug-in")
    run_python(
        """
        import sys, warnings
        sys.path.append(sys.argv[1])
        import jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
        from absent_gpu import a100s
        from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
        warnings.simplefilter("error", RuntimeWarning)
        jax.config.update("jax_enable_x64", True)

        def compiled(f, n, devices=1, count=2**20):
            sharding = NamedSharding(Mesh(np.array(a100s(devices)), ("x",)), P("x"))
            m = jax.ShapeDtypeStruct((count, n, n), complex, sharding=sharding)
            return jax.jit(f).lower(m).compile()

        def calls(program):
            return program.as_text().count('custom_call_target="diagon_jax_cuda"')

        for f, n in (dj.diagonalize, 3), (dj.masses, 2), (jax.vmap(dj.diagonalize_symmetric), 9):
            program = compiled(f, n)
            assert calls(program) == 1 and " fusion(" not in program.as_text()
            assert program.memory_analysis().temp_size_in_bytes < 1024

        gradient = jax.grad(lambda m: dj.diagonalize(m).u2.real.sum())
        assert calls(compiled(gradient, 3)) == 2
        assert calls(compiled(lambda m: jax.jvp(dj.diagonalize, (m,), (m,)), 3)) == 2
        sharded = compiled(gradient, 3, devices=4)
        assert calls(sharded) == 2 and "all-gather" not in sharded.as_text()
        assert "c128[262144,3,3]" in sharded.as_text()
        assert calls(compiled(dj.masses, 2, count=2**29 + 1)) == 1
        wide = compiled(lambda m: dj.diagonalize(m[:, :2], rectangular=True), 3, devices=4)
        assert calls(wide) == 1 and "all-gather" not in wide.as_text()

        # Every path with a conditional, whose results XLA is apt to gather.
        tall = lambda m: dj.diagonalize(m[..., :2], rectangular=True)
        susy = dj.Susy(scale=3e3, tan_beta=10)
        for name, f in {
            "tangents": lambda m: jax.jvp(tall, (m,), (m,)),
            "cotangents": jax.grad(lambda m: tall(m).u2.real.sum()),
            "portable": lambda m: dj.diagonalize(m[:, :2], rectangular=True, backend="portable"),
            "running": lambda m: dj.run(dj.Couplings(m, m, m), 1e4, 1e2, susy=susy, loops=1),
        }.items():
            assert "all-gather" not in compiled(f, 3, devices=4).as_text(), name

        angle = jax.grad(lambda m: dj.lepton_observables(m, m + m.mT)["pmns_theta13"].sum())
        assert calls(compiled(angle, 3)) == 4
        """,
        Path(__file__).parents[2] / "benchmarks",
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
