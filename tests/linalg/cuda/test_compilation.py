"""kernel.cu through NVRTC, and whole programs for an A100. Neither needs a GPU."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from nvidia_tools import require, require_nvrtc, require_plugin
from processes import run_python

import diagon_jax as dj
from diagon_jax.linalg import native
from diagon_jax.linalg.cuda import compiler, nvrtc
from diagon_jax.linalg.kinds import Kind, Mode, Task

SMALL = Task(Mode.DECOMPOSE, Kind.MASSES, 1, np.dtype("f4"))


@pytest.fixture(autouse=True)
def with_nvrtc(monkeypatch, tmp_path):
    monkeypatch.setenv("DIAGON_JAX_CACHE", str(tmp_path / "cache"))
    require_nvrtc()


def compiled(task, architecture):
    """The program, and its bytes of local memory a thread."""
    output = compiler.compile_task(task, architecture, "--ptxas-options=-v")
    assert output.cubin.startswith(b"\x7fELF")
    assert output.ptx.count(b".entry ") == 1
    return output, int(re.search(r"(\d+) bytes stack frame", output.log)[1])


@pytest.mark.parametrize("which", ["oldest", 80, 90])
def test_every_mode_for_three_generations_of_device(which):
    architecture = max(70, nvrtc.architectures()[0]) if which == "oldest" else which
    for mode, kind, n, dtype in [
        (Mode.DECOMPOSE, Kind.TAKAGI, 3, "c16"),
        (Mode.DECOMPOSE, Kind.HERMITIAN, 16, "f4"),
        (Mode.FORWARD, Kind.BIUNITARY, 9, "c8"),
        (Mode.TRANSPOSED, Kind.LEFT, 2, "f8"),
    ]:
        actual, _ = compiled(Task(mode, kind, n, np.dtype(dtype)), architecture)
        assert f".target sm_{architecture}".encode() in actual.ptx


@pytest.mark.parametrize(
    ("kind", "n", "dtype"),
    [*((kind, 4, "c16") for kind in Kind), (Kind.BIUNITARY, 3, "c16"), (Kind.HERMITIAN, 2, "f4")],
)
def test_small_decompositions_use_no_local_memory(kind, n, dtype):
    assert compiled(Task(Mode.DECOMPOSE, kind, n, np.dtype(dtype)), 80)[1] == 0


@pytest.mark.parametrize(
    ("mode", "n"),
    [(Mode.DECOMPOSE, 9), (Mode.DECOMPOSE, 16), (Mode.FORWARD, 7), (Mode.TRANSPOSED, 12)],
)
def test_the_driver_reserves_at_most_a_gibibyte_on_an_rtx_4090(mode, n):
    """It reserves each thread's local memory, and 512 bytes more, for all resident threads."""
    _, local = compiled(Task(mode, Kind.BIUNITARY, n, np.dtype(complex)), 89)
    assert (local + 512) * 128 * 1536 <= 2**30


@pytest.mark.parametrize("parameters", [6, 19, 40])
def test_a_step_of_a_fit_solves_all_starts_in_one_batch(parameters):
    require_plugin()
    printed = run_python(
        """
        import functools, re, sys
        sys.path.append(sys.argv[1])
        import jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
        from absent_gpu import a100s
        from diagon_jax.fitting.engines import xla, xla_loop
        from diagon_jax.fitting.solvers import nl2sol, penalties
        from diagon_jax.model.linearised import LinearisedModel
        from diagon_jax.model.model import Model
        jax.config.update("jax_enable_x64", True)

        size = int(sys.argv[2])
        waves = lambda p: jnp.sin(p["k"] * p["x"]) * p["x"].sum()
        predict = lambda p: {f"y{i}": y for i, y in enumerate(waves(p))}
        data = {f"y{i}": dj.Gaussian(1, 0.1) for i in range(size)}
        model = Model(predict, {"x": dj.Matrix(dj.Uniform(0, 1), size), "k": 1}, data)
        traced = LinearisedModel(model)
        aux = traced.shapes.outputs, traced.shapes.slopes
        step = functools.partial(xla.step, traced.with_whole_jacobians(), traced.shapes)
        loop = xla_loop.looped(step, aux)
        width = xla_loop.WIDTHS_ELSEWHERE[-1]  # that of a survey, whose starts have own constants
        starts = nl2sol.start(np.zeros((width, size)), size, nl2sol.Bounds(0.0, 1.0))
        own = penalties.none(width), {"k": np.ones(width)}
        arguments = (model.settings, np.False_), own, starts, starts.steps
        sharding = jax.sharding.make_single_device_sharding(a100s()[0])
        shaped = lambda x: jax.ShapeDtypeStruct(np.shape(x), np.asarray(x).dtype, sharding=sharding)
        text = jax.jit(loop).lower(*jax.tree.map(shaped, arguments)).compile().as_text()
        print(text.count(" while("), text.count(" fusion(") + text.count(" custom-call("), width)
        """,
        Path(__file__).parents[3] / "benchmarks",
        str(parameters),
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
    loops, kernels, width = map(int, printed.split())
    assert width >= 4096
    assert loops == 1  # that over the steps, so each kernel is launched at most once a step
    assert kernels <= 80


def test_a_screened_scan_compiles_and_never_calls_the_host():
    require_plugin()
    printed = run_python(
        """
        import sys
        sys.path.append(sys.argv[1])
        import jax, numpy as np, diagon_jax as dj
        from absent_gpu import a100s
        from diagon_jax.model.parameters.space import Space
        from diagon_jax.scanning import engine, points, rows, screening, selection, top_k
        jax.config.update("jax_enable_x64", True)

        data = dj.Dataset({"x": dj.Gaussian(0, 0.01), "light": dj.Gaussian(1, 0.1)})
        space = Space({"x": dj.Uniform(0, 1), "m": dj.Matrix(dj.Uniform(0, 1))})
        predict = lambda p: {"x": p["x"], "light": dj.masses(p["m"])[0]}
        source = points.RandomPoints(space, 10**9, 0)
        function = rows.RowFunction(predict, source, data, True, None, {}, max_chi2=9.0)
        screen = screening.Screen(function, data.select("x"), 9.0)
        chunk = selection.over_blocks(function.block, engine.BLOCK_ELSEWHERE, None, screen.passes)
        starts = np.zeros(engine.BLOCKS_A_SCREENED_CHUNK, int)
        arguments = top_k.RankThreshold(1, "f8").cut, starts, starts, {}
        sharding = jax.sharding.make_single_device_sharding(a100s()[0])
        shaped = lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding)
        text = jax.jit(chunk).lower(*jax.tree.map(shaped, arguments)).compile().as_text()
        print(text.count('custom_call_target="diagon'), text.count("callback"))
        """,
        Path(__file__).parents[3] / "benchmarks",
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
    assert printed.split() == ["1", "0"]  # the screen itself has no decomposition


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
    whole = file.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "compile_task", lambda *_: first)
        for at in [*range(64), *range(64, len(whole), 97)]:
            for damaged in (
                whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :],
                whole[:at],
            ):
                file.write_bytes(damaged)
                assert build(SMALL, 80) == first
                assert file.read_bytes() == whole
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
    names = re.findall(r"FIND\((cu\w+)\)", (native.SOURCES / "gpu/launch.h").read_text())
    assert len(names) == 7
    (tmp_path / "check.cc").write_text(
        '#include <cuda.h>\n#include "gpu/launch.h"\n'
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
    require_plugin()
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

        asymmetry = jax.grad(lambda m: dj.leptogenesis(m, m + m.mT)["eta_B"].sum())
        assert "all-gather" not in compiled(asymmetry, 3, devices=4, count=1024).as_text()

        angle = jax.grad(lambda m: dj.lepton_observables(m, m + m.mT)["pmns_theta13"].sum())
        assert calls(compiled(angle, 3)) == 4
        """,
        Path(__file__).parents[3] / "benchmarks",
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
