"""Inputs with known answers, built in NumPy from their factors, to try a kernel on a device."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.common.types import AnyArray
from diagon_jax.linalg.kinds import Kind, Mode, Task

COUNT = 70  # more than two blocks or vectors, and a part of another
ALLOWED = 2000  # the largest error that passes, in units of eps

Arrays = Sequence[np.ndarray]


class Case(NamedTuple):
    operands: Arrays  # as native/task.h lists them
    error: Callable[[Sequence[AnyArray]], float]  # of the results, in units of eps; NaN fails too


def _dagger(x: np.ndarray) -> np.ndarray:
    return x.conj().mT


class _Path:
    """Factors with well-spaced values, and one direction in which they change."""

    def __init__(self, task: Task) -> None:
        self._rng, self._task = np.random.default_rng(task.n), task
        self.s = np.arange(1, task.n + 1) + self._rng.uniform(0, 0.3, (COUNT, task.n))
        self.ds = self._rng.normal(size=self.s.shape)
        # Each row has one entry that is clearly the largest, so rounding cannot move an anchor.
        shuffle = self._rng.permuted(np.tile(np.arange(task.n), (COUNT, 1)), axis=1)
        bias = 8 * task.n**0.5 * np.eye(task.n)[shuffle] * self._rng.choice([-1, 1], (COUNT, 1, 1))
        u1, u2 = (np.linalg.qr(self.random() + bias)[0] for _ in range(2))
        k1, k2 = (x - _dagger(x) for x in (self.random(), self.random()))
        place = abs(u1).argmax(-1)[..., None]
        anchor = np.take_along_axis(u1, place, -1)
        if task.kind == Kind.TAKAGI:
            u1 = u1 * np.sign(anchor.real + anchor.imag / np.pi)
            u2, k2 = u1.conj(), k1.conj()
        else:
            u1 = u1 * anchor.conj() / abs(anchor)
            drift = np.take_along_axis(k1 @ u1, place, -1)
            k1 = k1 - np.eye(task.n) * (drift - drift.real) / abs(anchor)
            u2, k2 = (u1, k1) if task.kind == Kind.HERMITIAN else (u2, k2)
        s, ds = (np.eye(task.n) * x[..., None] for x in (self.s, self.ds))
        self.m, self.dm = (_dagger(u1) @ x @ u2 for x in (s, ds - k1 @ s + s @ k2))
        self.us, self.dus = [u1, u1 if task.kind.two_sided else u2], [k1 @ u1, k2 @ u2]

    def random(self) -> np.ndarray:
        real, imaginary = self._rng.normal(size=(2, COUNT, self._task.n, self._task.n))
        return real + 1j * imaginary if self._task.dtype.kind == "c" else real


def _worst(found: Arrays, expected: Arrays) -> float:
    return float(
        np.max(
            [abs(a - b).max() / max(1, abs(b).max()) for a, b in zip(found, expected, strict=True)]
        )
    )


def _hard_matrices(n: int) -> tuple[np.ndarray, np.ndarray]:
    """A seesaw with a massless state, which is refined, and an exact pair; and their masses."""
    m, masses = np.zeros((2, n, n)), np.zeros((2, n))
    for i in range(3, n):
        m[:, i, i] = masses[:, i] = 2.0**20 * i
    m[0, 2, :3] = m[0, :3, 2] = 5, 12, 1e5
    heavy = 5e4 + np.hypot(5e4, 13)
    masses[0, :3] = 0, 13**2 / heavy, heavy
    m[1, 0, 0] = masses[1, 0] = 0.25
    m[1, 1, 2] = m[1, 2, 1] = masses[1, 1:3] = 1
    return m, masses


def _decomposition(task: Task, path: _Path) -> tuple[Arrays, Callable[[Arrays], float]]:
    hard, masses = _hard_matrices(task.n) if task.n >= 3 else (path.m[:2], path.s[:2])

    def error(found: Arrays) -> float:
        easy = _worst([x[:COUNT] for x in found], [path.s, *path.us[: task.kind.matrices]])
        light = abs(np.sort(abs(found[0][COUNT:-1])) - masses)
        light /= np.maximum(masses, 1e-4 * masses[:, 1:2] if task.n >= 3 else 0)
        spoilt = all(np.isnan(x[-1]).all() for x in found)
        return float(np.max([easy, light.max(), 0 if spoilt else np.inf]))

    return [np.concatenate([path.m, hard, np.full_like(path.m[:1], np.nan)])], error


def _transposed(task: Task, path: _Path) -> tuple[Arrays, Callable[[Arrays], float]]:
    """A cotangent pairs with a tangent as its image pairs with dm."""
    weights = [path.ds[::-1], *(path.random() for _ in range(task.kind.matrices))]
    pairs = zip(weights, [path.ds, *path.dus], strict=False)
    expected = np.sum([(a * b).real.reshape(COUNT, -1).sum(-1) for a, b in pairs], axis=0)
    return [path.m, path.s, *path.us, *weights], lambda found: _worst(
        [(found[0] * path.dm).real.sum((-2, -1))], [expected]
    )


def _forward(task: Task, path: _Path) -> tuple[Arrays, Callable[[Arrays], float]]:
    expected = [path.ds, *path.dus[: task.kind.matrices]]
    return [path.m, path.s, *path.us, path.dm], lambda found: _worst(found, expected)


def case(task: Task) -> Case:
    build = {Mode.DECOMPOSE: _decomposition, Mode.FORWARD: _forward, Mode.TRANSPOSED: _transposed}
    operands, error = build[task.mode](task, _Path(task))
    info = np.finfo(task.dtype)
    return Case(
        [x.astype(task.dtype if x.ndim == 3 else info.dtype) for x in operands],
        lambda found: error([np.asarray(x) for x in found]) / float(info.eps),
    )
