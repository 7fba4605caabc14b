"""Hard mass matrices, references from mpmath, and checks made in NumPy."""

import mpmath
import numpy as np

import diagon_jax as dj

DECOMPOSE = {
    "biunitary": dj.diagonalize,
    "takagi": dj.diagonalize_symmetric,
    "hermitian": dj.diagonalize_hermitian,
}
TOLERANCE = 3e-14
BATCH = 96  # one batch size throughout, so that tests share compiled programs
KINDS = list(DECOMPOSE)


def solve(kind, stack, backend):
    """Decompose a few matrices, padded to the common batch size."""
    stack = np.asarray(stack, dtype=complex)
    result = DECOMPOSE[kind](np.resize(stack, (BATCH, *stack.shape[1:])), backend=backend)
    return [np.asarray(x)[: len(stack)] for x in result]


def dagger(m):
    return np.conj(np.swapaxes(m, -1, -2))


def gaussian(rng, *shape, real=False):
    x = rng.standard_normal((2, *shape))
    return x[0] if real else x[0] + 1j * x[1]


def unitary(rng, n, *batch, real=False):
    return np.linalg.qr(gaussian(rng, *batch, n, n, real=real))[0]


def project(kind, m):
    mirror = {"biunitary": m, "takagi": np.swapaxes(m, -1, -2), "hermitian": dagger(m)}[kind]
    return m / 2 + mirror / 2


def with_spectrum(rng, kind, values, real=False):
    *batch, n = np.shape(values)
    a, b = (unitary(rng, n, *batch, real=real) for _ in range(2))
    right = {"biunitary": b, "takagi": np.swapaxes(a, -1, -2), "hermitian": dagger(a)}[kind]
    return project(kind, (a * np.asarray(values)[..., None, :]) @ right)


def hard_batch(rng, kind, n, real, decades):
    """Every rank, clusters whose gaps close from 1e-2 to 0, and extreme scales."""
    gaps = np.resize([0, 0, 1e-16, 1e-15, 1e-14, 1e-12, 1e-8, 1e-7, 1e-5, 1e-2, 1], (BATCH, 1))
    values = rng.choice([1.0, 1.0, 2.0], (BATCH, n))
    values[:11] = 1
    values[11:] *= np.arange(n) >= rng.integers(0, n, (BATCH - 11, 1))
    values += gaps * rng.normal(size=values.shape)
    values[20:] *= rng.choice([-1, 1], (BATCH - 20, n))
    scales = 10.0 ** rng.choice([-decades, 0, decades], (BATCH, 1, 1))
    return with_spectrum(rng, kind, values, real) * scales


def textures(rng, count, n):
    """Zeros, exact ties and entries far apart in size, in any pattern."""
    entries = [0, 0, 0, 1, 1, -1, 1j, 2, 1 + 1e-15, 1e-9, 1e-17j, 1e9 + 1j, 1e-150, 1e-300]
    return rng.choice(np.array(entries), (count, n, n))


def defects(kind, m, result):
    """The worst residual and unitarity defect, in the spectral norm."""
    values, *us = (np.asarray(x, dtype=complex) for x in result)
    right = np.conj(us[0]) if kind == "takagi" else us[-1]
    scale = abs(values).max(-1)[..., None, None]
    scale = np.where(scale > 0, scale, 1)
    one = np.eye(values.shape[-1])
    product = us[0] @ (project(kind, np.asarray(m, dtype=complex)) / scale) @ dagger(right)
    errors = [product - one * values[..., None] / scale, *(u @ dagger(u) - one for u in us)]
    norms = [np.linalg.norm(error, 2, axis=(-2, -1)).max() for error in errors]
    return norms[0], max(norms[1:])


def exact_values(m, hermitian=False):
    with mpmath.workdps(120):
        a = mpmath.matrix(np.asarray(m, dtype=complex).tolist())
        values = mpmath.eigh(a, eigvals_only=True) if hermitian else mpmath.svd(a, compute_uv=False)
        return np.sort([float(x) for x in values])


def _scaled(rng, rows, columns):
    return np.outer(rows, columns) * gaussian(rng, len(rows), len(columns))


def _majorana(rng, scales):
    half = _scaled(rng, scales, scales)
    return half + half.T


def _chain(diagonal, links):
    """A symmetric block-tridiagonal matrix."""
    edges = np.cumsum([0, *(len(block) for block in diagonal)])
    m = np.zeros((edges[-1], edges[-1]), complex)
    for i, block in enumerate(diagonal):
        m[edges[i] : edges[i + 1], edges[i] : edges[i + 1]] = block
    for i, link in enumerate(links):
        m[edges[i] : edges[i + 1], edges[i + 1] : edges[i + 2]] = link
        m[edges[i + 1] : edges[i + 2], edges[i] : edges[i + 1]] = link.T
    return m


def _cabibbo(*charges):
    return 0.22 ** np.array(charges)


EMPTY = np.zeros((3, 3))


def froggatt_nielsen(rng):
    return _scaled(rng, _cabibbo(3, 2, 0), _cabibbo(5, 2, 0))


def graded(rng):
    return _scaled(rng, rng.permutation([1, 1e-5, 1e-10]), rng.permutation([1, 1e-4, 1e-8]))


def fritzsch(rng):
    x = gaussian(rng, 3, 1, 1)
    return _chain([[[0]], [[0]], x[0]], [1e-9 * x[1], 1e-3 * x[2]])


def type_one(rng):
    return _chain([EMPTY, _majorana(rng, [1e7] * 3)], [100 * gaussian(rng, 3, 3)])


def hierarchical_seesaw(rng):
    heavy = _majorana(rng, 1e7 * _cabibbo(4, 2, 0))
    return _chain([EMPTY, heavy], [174 * froggatt_nielsen(rng)])


def inverse_seesaw(rng):
    links = [10 * gaussian(rng, 3, 3), 1e3 * gaussian(rng, 3, 3)]
    return _chain([EMPTY, EMPTY, 1e-7 * _majorana(rng, [1] * 3)], links)


def double_seesaw(rng):
    links = [100 * gaussian(rng, 3, 3), 1e15 * gaussian(rng, 3, 3)]
    return _chain([EMPTY, EMPTY, _majorana(rng, [1e9] * 3)], links)


def linear_seesaw(rng):
    m = _chain([EMPTY] * 3, [10 * gaussian(rng, 3, 3), 1e3 * gaussian(rng, 3, 3)])
    m[:3, 6:] = 1e-8 * gaussian(rng, 3, 3)
    m[6:, :3] = m[:3, 6:].T
    return m


def one_generation_inverse(rng):
    x = gaussian(rng, 3, 1, 1)
    return _chain([[[0]], [[0]], 1e-7 * x[0]], [10 * x[1], 1e3 * x[2]])


def vector_like(rng):
    light = froggatt_nielsen(rng)
    mixing = gaussian(rng, 3, 3)
    heavy = gaussian(rng, 3, 3)
    return np.block([[174 * light, mixing], [EMPTY, 1e12 * heavy]])


# The worst relative error allowed on any mass.
TARGETS = {
    froggatt_nielsen: 1e-13,
    graded: 1e-13,
    fritzsch: 1e-13,
    one_generation_inverse: 1e-13,
    type_one: 1e-12,
    hierarchical_seesaw: 1e-12,
    vector_like: 1e-12,
    inverse_seesaw: 1e-12,
    double_seesaw: 1e-12,
    linear_seesaw: 1e-12,
}


def integer_seesaw():
    dirac = 20 * np.array([[2, 1, -1], [1, 3, 2], [-2, 1, 4]])
    return _chain([EMPTY, np.diag([3e12, 5e13, 2e14])], [dirac])
