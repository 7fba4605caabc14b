"""Inputs with known answers, built in NumPy from their factors, to try a kernel on a device."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.common.types import AnyArray
from diagon_jax.linalg.kinds import Kind, Mode, Task

COUNT = 70  # more than two blocks or vectors, and a part of another
ALLOWED = 2000  # the largest error that passes, in units of eps

ZERO_MASS = 1e-4  # its error counts against this share of the next mass

Arrays = Sequence[np.ndarray]


class ReferenceCase(NamedTuple):
    operands: Arrays  # as native/task.h lists them
    error: Callable[[Sequence[AnyArray]], float]  # of the results, in units of eps; NaN fails too


def _dagger(x: np.ndarray) -> np.ndarray:
    return x.conj().mT


class _KnownFactors:
    """Factors with well-spaced values, and one direction in which they change."""

    def __init__(self, task: Task) -> None:
        self._rng = np.random.default_rng(task.n)
        self._task = task
        self.s = np.arange(1, task.n + 1) + self._rng.uniform(0, 0.3, (COUNT, task.n))
        self.ds = self._rng.normal(size=self.s.shape)
        identity = np.eye(task.n)

        # Each row has one entry that is clearly the largest, so rounding cannot move an anchor.
        shuffle = self._rng.permuted(np.tile(np.arange(task.n), (COUNT, 1)), axis=1)
        bias = 8 * task.n**0.5 * identity[shuffle] * self._rng.choice([-1, 1], (COUNT, 1, 1))
        u1, u2 = (np.linalg.qr(self.random() + bias)[0] for _ in range(2))
        # The vectors change by du = k u, with anti-Hermitian generators.
        k1, k2 = (x - _dagger(x) for x in (self.random(), self.random()))

        # Fix the phases as a kernel does, and keep them so along the change.
        place = abs(u1).argmax(-1)[..., None]
        anchor = np.take_along_axis(u1, place, -1)
        if task.kind == Kind.TAKAGI:
            u1 = u1 * np.sign(anchor.real + anchor.imag / np.pi)
            u2 = u1.conj()
            k2 = k1.conj()
        else:
            u1 = u1 * anchor.conj() / abs(anchor)
            drift = np.take_along_axis(k1 @ u1, place, -1)
            k1 = k1 - identity * (drift - drift.real) / abs(anchor)
        if task.kind == Kind.HERMITIAN:
            u2 = u1
            k2 = k1

        s = identity * self.s[..., None]
        ds = identity * self.ds[..., None]
        self.m = _dagger(u1) @ s @ u2
        self.dm = _dagger(u1) @ (ds - k1 @ s + s @ k2) @ u2
        self.us = [u1, u1 if task.kind.two_sided else u2]
        self.dus = [k1 @ u1, k2 @ u2]

    def random(self) -> np.ndarray:
        real, imaginary = self._rng.normal(size=(2, COUNT, self._task.n, self._task.n))
        return real + 1j * imaginary if self._task.dtype.kind == "c" else real


def _largest_error(results: Arrays, expected: Arrays) -> float:
    pairs = zip(results, expected, strict=True)
    return float(np.max([abs(a - b).max() / max(1, abs(b).max()) for a, b in pairs]))


def _cancelling_seesaw(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Two heavy states whose contributions cancel to 2e-10, or 3e-5 in single precision.

    Only exact double-length sums give its light mass, so a compiler that contracts them fails. The
    entries are whole numbers, so the determinant is known.
    """
    a = 1234 if np.finfo(dtype).bits == 64 else 25
    b = a + 1
    first = 3 * a**2 + 1
    second = 3 * b**2 + 1
    m = np.array([[0, a, b], [a, first, 0], [b, 0, -second]], float)
    heavy = np.linalg.svdvals(m)[1::-1]
    return m, np.array([abs(a**2 * second - b**2 * first) / heavy.prod(), *heavy])


def _hard_matrices(n: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """A seesaw with a massless state, an exact pair, and a cancelling seesaw; and their masses."""
    m = np.zeros((3, n, n))
    masses = np.zeros((3, n))
    for i in range(3, n):
        m[:, i, i] = masses[:, i] = 2.0**24 * i
    m[2, :3, :3], masses[2, :3] = _cancelling_seesaw(dtype)
    m[0, 2, :3] = m[0, :3, 2] = 5, 12, 1e5
    heavy = 5e4 + np.hypot(5e4, 13)
    masses[0, :3] = 0, 13**2 / heavy, heavy
    m[1, 0, 0] = masses[1, 0] = 0.25
    m[1, 1, 2] = m[1, 2, 1] = masses[1, 1:3] = 1
    return m, masses


def _decomposition(task: Task, factors: _KnownFactors) -> tuple[Arrays, Callable[[Arrays], float]]:
    hard, masses = (
        _hard_matrices(task.n, task.dtype) if task.n >= 3 else (factors.m[:2], factors.s[:2])
    )

    def error(results: Arrays) -> float:
        easy = _largest_error(
            [x[:COUNT] for x in results], [factors.s, *factors.us[: task.kind.matrices]]
        )
        light = abs(np.sort(abs(results[0][COUNT:-1])) - masses)
        lightest = masses.min(axis=1, keepdims=True, where=masses > 0, initial=np.inf)
        light /= np.where(masses > 0, masses, ZERO_MASS * lightest)
        spoilt = all(np.isnan(x[-1]).all() for x in results)
        return float(np.max([easy, light.max(), 0 if spoilt else np.inf]))

    return [np.concatenate([factors.m, hard, np.full_like(factors.m[:1], np.nan)])], error


def _transposed(task: Task, factors: _KnownFactors) -> tuple[Arrays, Callable[[Arrays], float]]:
    """A cotangent pairs with a tangent as its image pairs with dm."""
    weights = [factors.ds[::-1], *(factors.random() for _ in range(task.kind.matrices))]
    pairs = zip(weights, [factors.ds, *factors.dus], strict=False)
    expected = np.sum([(a * b).real.reshape(COUNT, -1).sum(-1) for a, b in pairs], axis=0)
    return [factors.m, factors.s, *factors.us, *weights], lambda results: _largest_error(
        [(results[0] * factors.dm).real.sum((-2, -1))], [expected]
    )


def _forward(task: Task, factors: _KnownFactors) -> tuple[Arrays, Callable[[Arrays], float]]:
    expected = [factors.ds, *factors.dus[: task.kind.matrices]]
    return [factors.m, factors.s, *factors.us, factors.dm], lambda results: _largest_error(
        results, expected
    )


def case(task: Task) -> ReferenceCase:
    build = {Mode.DECOMPOSE: _decomposition, Mode.FORWARD: _forward, Mode.TRANSPOSED: _transposed}
    operands, error = build[task.mode](task, _KnownFactors(task))
    info = np.finfo(task.dtype)
    return ReferenceCase(
        [x.astype(task.dtype if x.ndim == 3 else info.dtype) for x in operands],
        lambda results: error([np.asarray(x) for x in results]) / float(info.eps),
    )
