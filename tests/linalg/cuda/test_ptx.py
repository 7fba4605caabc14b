"""What NVRTC emits, run on the host and compared with the CPU's kernel."""

import struct

import numpy as np
import pytest
from matrices import gaussian
from numpy.testing import assert_allclose
from nvidia_tools import require_nvrtc
from ptx.machine import Machine

from diagon_jax.linalg import native, primitive, reference_cases
from diagon_jax.linalg.cuda import compiler
from diagon_jax.linalg.kinds import Kind, Mode, Task
from diagon_jax.linalg.lowering import Backend

THREADS = 32
GRID = 2  # fewer blocks than shares of the batch, so that each block takes several
# No contraction, and each kind of it; with memory that begins as NaN, and as zero.
SETTINGS = [(0, 0xFF), (1, 0), (2, 0xFF)]


@pytest.fixture(autouse=True)
def with_nvrtc():
    require_nvrtc()


def machine_for(task, folder):
    return Machine(compiler.compile_task(task, None).ptx.decode().rstrip("\0"), folder)


def launch(machine, task, operands, contraction=0, fill=0xFF):
    """As launch.h does. Returns the results and the faults."""
    inputs = [np.array(x, order="C") for x in operands]
    for x in inputs:
        x.flags.writeable = False
    m = inputs[0]
    outputs = [np.empty_like(m) for _ in range(task.kind.matrices)]
    outputs.insert(0, np.empty(m.shape[:-1], m.real.dtype))
    if task.mode == Mode.TRANSPOSED:
        outputs = [np.empty_like(m)]
    # The formula of task.h.
    numbers = (17 if task.dtype.kind == "c" else 11) * task.n**2 + 12 * task.n
    workspace = np.full(GRID * THREADS * -(-numbers * m.real.itemsize // 16) * 16, fill, "u1")

    def addresses(arrays, count):
        return [x.ctypes.data for x in arrays] + [0] * (count - len(arrays))

    buffers = [*addresses(inputs, 7), *addresses(outputs, 3)]
    parameters = struct.pack("10QqiQ", *buffers, len(m), True, workspace.ctypes.data)
    faults = machine.launch(parameters, GRID, [*inputs, *outputs, workspace], contraction, fill)
    return outputs, faults


def on_cpu(task, *operands):
    options = {"kind": task.kind, "backend": Backend("native", 0), "freeze": True}
    return [np.asarray(x) for x in primitive.CALLS[task.mode].bind(*operands, **options)]


def hard_matrices(rng, task):
    """Graded matrices, seesaws, and sparse ones, of which many are singular."""
    n = task.n
    m = gaussian(rng, 69, n, n, real=task.dtype.kind == "f")
    decades = 6 if np.finfo(task.dtype).bits == 64 else 2
    scales = 10 ** rng.uniform(-decades, decades, (23, n))
    m[:23] *= scales[:, None] * scales[..., None]
    light = np.arange(n) < n // 2
    m[23:46] *= np.where(light[:, None], np.where(light, 0, 1), np.where(light, 1, 10.0**decades))
    m[46:] *= rng.random((23, n, n)) < 0.6
    return m.astype(task.dtype)


def hard_operands(rng, task):
    m = hard_matrices(rng, task)
    if task.mode == Mode.DECOMPOSE:
        return [m]
    kind = max(task.kind, Kind.BIUNITARY)
    values, *us = on_cpu(task._replace(mode=Mode.DECOMPOSE, kind=kind), m)
    changes = [gaussian(rng, *m.shape, real=task.dtype.kind == "f").astype(m.dtype) for _ in "12"]
    if task.mode == Mode.FORWARD:
        return [m, values, us[0], us[-1], changes[0] * m]
    return [m, values, us[0], us[-1], np.ones_like(values), *changes[: task.kind.matrices]]


def assert_same_decomposition(task, results, expected):
    eps = np.finfo(task.dtype).eps
    assert_allclose(results[0], expected[0], rtol=1e4 * eps, atol=0, err_msg=str(task))
    # The vectors are fixed only where the masses differ, and are not zero.
    sizes = np.sort(abs(expected[0]), 1)
    distinct = (np.diff(sizes, prepend=0) > 1e-2 * sizes).all(1)
    assert distinct.sum() > 30
    for ours, theirs in zip(results[1:], expected[1:], strict=True):
        assert_allclose(ours[distinct], theirs[distinct], atol=1e5 * eps)


TASKS = [
    *((Mode.DECOMPOSE, kind, 3, "c16") for kind in Kind),
    (Mode.DECOMPOSE, Kind.BIUNITARY, 2, "f4"),
    (Mode.DECOMPOSE, Kind.HERMITIAN, 4, "f8"),
    (Mode.DECOMPOSE, Kind.TAKAGI, 6, "c16"),
    (Mode.DECOMPOSE, Kind.BIUNITARY, 9, "c16"),
    *((mode, kind, 3, "c16") for mode in (Mode.FORWARD, Mode.TRANSPOSED) for kind in Kind),
    (Mode.FORWARD, Kind.TAKAGI, 6, "c8"),
    (Mode.TRANSPOSED, Kind.BIUNITARY, 6, "c16"),
    (Mode.TRANSPOSED, Kind.BIUNITARY, 12, "f8"),
]


@pytest.mark.parametrize("task", [Task(*x[:3], np.dtype(x[3])) for x in TASKS], ids=str)
def test_the_compiled_kernel_is_right(rng, task, tmp_path):
    machine = machine_for(task, tmp_path)
    case = reference_cases.case(task)
    operands = hard_operands(rng, task)
    expected = on_cpu(task, *operands)
    for contraction, fill in SETTINGS:
        results, faults = launch(machine, task, case.operands, contraction, fill)
        assert not faults
        assert case.error(results) <= reference_cases.ALLOWED

        results, faults = launch(machine, task, operands, contraction, fill)
        assert not faults
        if task.mode == Mode.DECOMPOSE:
            assert_same_decomposition(task, results, expected)
            continue
        # The seesaws and the graded matrices. A singular one has a derivative only up to noise.
        for ours, theirs in zip(results, expected, strict=True):
            size = abs(theirs[:46]).reshape(46, -1).max(1)
            errors = abs(ours - theirs)[:46].reshape(46, -1).max(1)
            assert (errors <= 1e5 * np.finfo(task.dtype).eps * size).all()


def spoilt_run(monkeypatch, folder, file, old, new, contraction=0):
    """The error and the faults of a kernel with one change to its source."""
    sources = native.sources()
    (name,) = (name for name, path in sources.items() if path.name == file)
    text = sources[name].read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))
    monkeypatch.setattr(native, "sources", lambda: sources | {name: folder / file})
    task = Task(Mode.DECOMPOSE, Kind.BIUNITARY, 3, np.dtype(complex))
    case = reference_cases.case(task)
    results, faults = launch(machine_for(task, folder), task, case.operands, contraction)
    return case.error(results), faults


def test_a_dropped_barrier_is_seen(monkeypatch, tmp_path):
    change = "__syncthreads();\n    const bool used", "const bool used"
    _, faults = spoilt_run(monkeypatch, tmp_path, "kernel.cu", *change)
    assert "race" in faults


def test_a_stray_index_is_seen(monkeypatch, tmp_path):
    _, faults = spoilt_run(monkeypatch, tmp_path, "kernel.cu", "record < count", "record <= count")
    assert "out_of_bounds" in faults


def test_a_contracted_product_fails_the_trial(monkeypatch, tmp_path):
    change = "fused_multiply_add(x, y, V{})", "x * y"
    error, faults = spoilt_run(monkeypatch, tmp_path, "iterative_refinement.h", *change, 1)
    assert not faults
    assert error > 100 * reference_cases.ALLOWED
