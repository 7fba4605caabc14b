"""The launch code against a stand-in driver, the trial, and the kernel under the sanitizers."""

import ctypes
import functools
import mmap
import subprocess
import warnings

import emulation
import jax
import numpy as np
import pytest
from emulation import variable
from matrices import gaussian
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.linalg import lowering, native, reference_cases
from diagon_jax.linalg.cuda import choice, compiler, nvrtc
from diagon_jax.linalg.kinds import Kind, Mode, Task

pytestmark = pytest.mark.usefixtures("cuda")
MASSES = Task(Mode.DECOMPOSE, Kind.MASSES, 2, np.dtype(float))


def launches(function, *args):
    jax.block_until_ready(function(*args))  # with the trials
    before = variable("launches").value
    jax.block_until_ready(function(*args))
    assert variable("pushed").value == 0
    return variable("launches").value - before


@pytest.mark.parametrize("count", [0, 1, 31, 32, 33, 1000])
def test_one_launch_covers_the_batch(rng, count):
    m = gaussian(rng, count, 2, 2, real=True)
    assert launches(dj.masses, m) == min(count, 1)
    assert count == 0 or variable("last_grid").value == -(-count // 32)
    assert_allclose(dj.masses(m), np.linalg.svdvals(m)[:, ::-1], rtol=1e-12)


def test_vmap_and_each_derivative_are_one_launch(rng):
    m = gaussian(rng, 3, 5, 3, 3)
    f = jax.vmap(jax.vmap(dj.diagonalize))
    assert launches(jax.jit(f), m) == 1
    assert launches(jax.jit(lambda m: jax.jvp(f, (m,), (m,))), m) == 2
    assert launches(jax.jit(jax.grad(lambda m: f(m).u2.real.sum())), m) == 2


def test_a_module_is_loaded_once_for_each_context():
    m = np.eye(2)
    dj.masses(m).block_until_ready()
    before = variable("loads").value
    try:
        for stream in (0, 1, 1, 0):
            variable("which_stream").value = stream
            assert dj.masses(m).tolist() == [1, 1]
    finally:
        variable("which_stream").value = 0
    assert variable("loads").value == before + 1


@pytest.mark.parametrize("batch", [2**31 + 7, 2**36 + 7])
def test_the_end_of_a_huge_batch(batch):
    """Only the last blocks run, on buffers of which only the pages that they touch exist."""
    grid = min(-(-batch // 32), 2**31 - 1)
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
    try:
        m, masses = (np.frombuffer(mmap.mmap(-1, 4 * batch, flags), "f4") for _ in range(2))
    except OSError as error:
        pytest.skip(f"this system does not grant the address space: {error}")
    end = min(batch, 32 * grid)
    m[end - 39 : end] = -np.arange(1, 40)
    image = emulation.program(Task(Mode.DECOMPOSE, Kind.MASSES, 1, np.dtype("f4"))).ptx
    variable("only_last_blocks").value = 2
    try:
        pointers = (ctypes.c_void_p(x.ctypes.data) for x in (m, masses))
        assert emulation.loaded()[1].launch_on(*pointers, ctypes.c_longlong(batch), image) & 1
    finally:
        variable("only_last_blocks").value = 0
    assert variable("last_grid").value == grid
    assert masses[end - 39 : end].tolist() == list(range(1, 40))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize(("kind", "n"), [(Kind.LEFT, 1), (Kind.HERMITIAN, 5), (Kind.BIUNITARY, 16)])
@pytest.mark.slow
def test_derivatives_pass_their_trial(kind, n, dtype):
    for mode in (Mode.FORWARD, Mode.TRANSPOSED):
        assert not isinstance(choice.program_or_problem(Task(mode, kind, n, np.dtype(dtype))), str)


@pytest.fixture
def afresh(monkeypatch):
    """Lowers `masses` with nothing remembered from other tests."""
    monkeypatch.setattr(choice, "program_or_problem", functools.cache(emulation.chosen.__wrapped__))
    monkeypatch.setattr(native, "widest_allowed", lambda: emulation.ISA)
    lowering._announce_fallback.cache_clear()
    jax.clear_caches()
    yield lambda backend, count=1: jax.jit(functools.partial(dj.masses, backend=backend)).lower(
        np.zeros((count, 2, 2))
    )
    jax.clear_caches()


def wrong_kernel(task, architecture):
    return emulation.program(task._replace(n=1))


def no_compiler(task, architecture):
    raise nvrtc.Unavailable("NVRTC was not found")


@pytest.mark.parametrize(
    ("module", "name", "stand_in", "reason"),
    [
        (compiler, "program", wrong_kernel, "missed known answers"),
        (compiler, "program", lambda *_: compiler.DeviceCode("bad", b"x", b"y"), "INVALID_IMAGE"),
        (compiler, "program", no_compiler, "NVRTC was not found"),
        (native, "has_cuda_driver", lambda: False, "libcuda"),
    ],
)
def test_a_failure_warns_once_or_raises(afresh, monkeypatch, module, name, stand_in, reason):
    monkeypatch.setattr(module, name, stand_in)
    with warnings.catch_warnings(record=True, action="always") as caught:
        texts = [afresh("auto", count).as_text() for count in (1, 2)]
    assert [reason in str(w.message) for w in caught] == [True]
    assert not any(emulation.TARGET in text for text in texts)
    with pytest.raises(RuntimeError, match=reason):
        afresh("native")


class Card:
    """A stand-in for one of several GPUs."""

    device_kind = "card"

    def __init__(self, peak_bytes, is_full=False):
        self.peak_bytes = peak_bytes
        self.is_full = is_full

    def memory_stats(self):
        return {"peak_bytes_in_use": self.peak_bytes}


@pytest.mark.parametrize(
    ("cards", "touched"),
    [
        ([Card(0), Card(0), Card(0)], [0]),
        ([Card(0, is_full=True), Card(0), Card(512)], [2]),
        ([Card(512, is_full=True), Card(0), Card(512), Card(512)], [0, 2]),
    ],
)
def test_the_trial_touches_only_a_device_in_use(monkeypatch, cards, touched):
    tried = []

    def error_on(card, task, program):
        tried.append(cards.index(card))
        if card.is_full:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")
        return 0

    monkeypatch.setattr(choice, "devices", lambda: cards)
    monkeypatch.setattr(choice, "_error_on", error_on)
    assert emulation.chosen.__wrapped__(MASSES) == emulation.program(MASSES)
    assert tried == touched


def test_ptx_stands_in_for_a_cubin_of_another_device(afresh, monkeypatch):
    program = emulation.program(MASSES)._replace(key="other", cubin=b"\x7fELF\0for another device")
    monkeypatch.setattr(compiler, "program", lambda *_: program)
    assert afresh("native").compile()(np.eye(2)[None] * 3).tolist() == [[3, 3]]


@pytest.mark.parametrize(
    ("cubin", "first_error"), [(b"for another card", "INVALID_IMAGE"), (b"", "not made for this")]
)
def test_ptx_that_is_too_new_gives_both_errors_and_the_mend(
    afresh, monkeypatch, cubin, first_error
):
    program = compiler.DeviceCode("too new", cubin, b".version 99.9")
    monkeypatch.setattr(compiler, "program", lambda *_: program)
    expected = f"{first_error}.*UNSUPPORTED_PTX_VERSION.*update the driver"
    with pytest.raises(RuntimeError, match=expected):
        afresh("native")


def test_a_failed_launch_is_an_error_and_leaves_no_context():
    dj.masses(np.eye(2)).block_until_ready()
    variable("failing_launch").value = 1
    try:
        with pytest.raises(Exception, match="cuLaunchKernel failed"):
            dj.masses(np.eye(2)).block_until_ready()
    finally:
        variable("failing_launch").value = 0
    assert variable("pushed").value == 0


@pytest.mark.parametrize("mode", Mode)
def test_the_known_answers_can_be_missed(mode):
    case = reference_cases.case(Task(mode, Kind.MASSES, 3, np.dtype(complex)))
    shape = case.operands[0].shape
    assert not case.error([np.zeros(shape if mode == Mode.TRANSPOSED else shape[:-1])]) < 1e10


@pytest.mark.parametrize("sanitizer", ["address,undefined", "thread"])
@pytest.mark.parametrize(
    "task",
    [
        Task(Mode.DECOMPOSE, Kind.BIUNITARY, 3, np.dtype("c16")),
        Task(Mode.DECOMPOSE, Kind.TAKAGI, 4, np.dtype("c16")),
        Task(Mode.DECOMPOSE, Kind.HERMITIAN, 9, np.dtype("f4")),
        Task(Mode.FORWARD, Kind.BIUNITARY, 5, np.dtype("c16")),
        Task(Mode.TRANSPOSED, Kind.TAKAGI, 3, np.dtype("c8")),
    ],
    ids=str,
)
@pytest.mark.slow
def test_under_the_sanitizers(task, sanitizer):
    flags = (f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", *compiler.macros(task))
    program = emulation.build(f"{sanitizer} {task}", "sanitized.cc", *flags)
    done = subprocess.run([program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "finished\n"), done.stderr
