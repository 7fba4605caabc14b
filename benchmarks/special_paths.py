"""The kernel's paths for Hermitian 3x3 matrices, and for one large matrix, beside LAPACK.

    taskset -c 0 python benchmarks/special_paths.py

To time another release, put the folder that it is unpacked in on PYTHONPATH.
"""

import ctypes
import functools
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from kernels import gaussian
from timing import compiled, header, race, row, start

import diagon_jax as dj

IN_CACHE = 4096


def hermitian():
    header("Hermitian 3x3, in cache", "Input", "Ours (ns)", "`eigh` (ns)", "Residual")
    m = gaussian(IN_CACHE, 3)
    m = m + m.conj().mT
    grades = np.array([1e-4, 1e-2, 1])
    graded = m * grades * grades[:, None]
    mixed = np.where(np.arange(IN_CACHE)[:, None, None] % 2, m, graded)
    for name, h in {"Gaussian": m, "Graded": graded, "Each in turn": mixed}.items():
        calls = [
            compiled(f, jnp.asarray(h))[0] for f in (dj.diagonalize_hermitian, jnp.linalg.eigh)
        ]
        values, u = map(np.asarray, calls[0]())
        residual = abs(u @ h @ u.conj().mT - values[:, None] * np.eye(3)).max() / abs(h).max()
        row(name, *(f"{1e9 * x / IN_CACHE:.0f}" for x in race(calls)), f"{residual:.0e}")


@functools.cache
def lapack():
    """SciPy wraps only the real version of ?gejsv, but its wheels hold the complex one too."""
    folder = Path(scipy.__file__).parents[1] / "scipy.libs"
    return ctypes.CDLL(next(folder.glob("libscipy_openblas*")))


def zgejsv(m):
    """Return the masses from LAPACK's preconditioned Jacobi method. It finds both vectors too."""
    n = len(m)
    a, u, v = (np.array(m, order="F") for _ in range(3))
    masses = np.zeros(n)
    room = 6 * n * n
    work = np.zeros(room, complex), np.zeros(room), np.zeros(room, np.int32)
    size, length, info = (np.array(x, np.int32) for x in (n, room, 0))
    arrays = size, size, a, size, masses, u, size, v, size, work[0], length, work[1], length
    pointers = [ctypes.c_void_p(x.ctypes.data) for x in (*arrays, work[2], info)]
    options = b"F", b"U", b"V", b"N", b"N", b"N"
    lapack().scipy_zgejsv_(*options, *pointers, *[ctypes.c_size_t(1)] * len(options))
    assert info == 0
    return masses[::-1] * work[1][0] / work[1][1]


def large():
    header("One matrix", "n", "Ours (ms)", "`zgejsv` (ms)", "`svd` (ms)", "Difference in masses")
    for n in (64, 128, 256):
        (m,) = gaussian(1, n)
        ours, svd = (compiled(f, jnp.asarray(m))[0] for f in (dj.diagonalize, jnp.linalg.svd))
        times = race([ours, functools.partial(zgejsv, m), svd], rounds=3)
        row(n, *(f"{1e3 * x:.1f}" for x in times), f"{abs(ours()[0] / zgejsv(m) - 1).max():.0e}")


if __name__ == "__main__":
    start()
    hermitian()
    large()
