"""Structured mass matrices, and how accurate their masses have to be."""

import mpmath
import numpy as np
from matrices import _chain, gaussian, project

A = np.array([[2, 1, -1], [1, 3, 2], [-2, 1, 4]])
B = np.array([[3, 1, 1], [1, -2, 1], [1, 1, 5]])
D = np.diag([1, 2, 3])
ONE = np.eye(3)
ZERO = np.zeros((3, 3))


def doubled(d):
    """A Dirac matrix in a Majorana basis."""
    return _chain([np.zeros((len(d),) * 2), np.zeros((d.shape[1],) * 2)], [d])


def decades(rng, low, high, *shape):
    return 10.0 ** rng.uniform(low, high, shape)


def _entries(rng, *shape):
    """Gaussian, or powers of two and their neighbours with random or simple phases."""
    style = rng.integers(4)
    if style < 2:
        return gaussian(rng, *shape)
    phases = (
        np.exp(2j * np.pi * rng.random(shape)) if style == 2 else 1j ** rng.integers(4, size=shape)
    )
    return rng.choice([1, 1, 1, 2, 0.5, 4, 3], shape) * phases


def _blocks(rng, n):
    """Graded blocks, some of them empty or diagonal, with random zeros."""
    labels = np.sort(rng.integers(0, rng.integers(1, 5), n))
    reach = rng.choice([0, 4, 12])
    scales = 2.0 ** np.round(3.3 * rng.uniform(-reach, reach, (4, 4))) * (rng.random((4, 4)) < 0.7)
    m = _entries(rng, n, n) * scales[np.ix_(labels, labels)]
    m *= rng.random((n, n)) < rng.choice([0.35, 0.6, 1, 1])
    return (
        m * 2.0 ** rng.integers(-12, 1, (2, n, 1)).prod(0).clip(-12, 0) if rng.random() < 0.3 else m
    )


def structured(rng, kind, n):
    """One random matrix of this kind, in a permuted basis."""
    m = _blocks(rng, n)
    if rng.random() < 0.3:  # exact pairs
        half = n // 2
        m = np.pad(doubled(_blocks(rng, half)), (0, n % 2))
        m[-1, -1] += n % 2 * 0.3
    if kind != "biunitary":
        m = np.triu(m) + (np.triu(m, 1).T if kind == "takagi" else np.triu(m, 1).conj().T)
    rows = rng.permutation(n)
    return project(kind, m[np.ix_(rows, rng.permutation(n) if kind == "biunitary" else rows)])


def _symmetric(rng, n):
    half = gaussian(rng, n, n)
    return half + half.T


def _type_one(rng, heavy, dirac=(-6, 2)):
    m_dirac = gaussian(rng, 3, len(heavy)) * decades(rng, *dirac, len(heavy))
    return _chain([ZERO, np.diag(heavy)], [m_dirac])


def any_heavy_hierarchy(rng):
    return _type_one(rng, decades(rng, 3, 18, 3))


def mixed_heavy_hierarchy(rng):
    root = decades(rng, 2, 8, 3)
    return _chain([ZERO, np.outer(root, root) * _symmetric(rng, 3)], [100 * gaussian(rng, 3, 3)])


def three_plus_one(rng):
    m = _type_one(rng, decades(rng, -9, 6, 1), (-10, -5))
    m[:3, :3] = decades(rng, -16, -10) * _symmetric(rng, 3)
    return m


def three_plus_two(rng):
    return _type_one(rng, decades(rng, 3, 15, 2))


def nu_msm(rng):
    heavy = np.array([[1e-5, 0, 0], [0, 1e-9, 1], [0, 1, 2e-9]])
    return _chain([ZERO, heavy], [gaussian(rng, 3, 3) * [1e-11, 1e-4, 1e-7]])


def _three_blocks(rng, middle, last, scale):
    links = [
        10 * gaussian(rng, 3, 3) * decades(rng, -3, 0, 3),
        scale * np.diag(decades(rng, 0, 2, 3)),
    ]
    return _chain([ZERO, middle * _symmetric(rng, 3), last * _symmetric(rng, 3)], links)


def inverse(rng):
    return _three_blocks(rng, 0, decades(rng, -12, -3), 1e3)


def extended(rng):
    return _three_blocks(rng, decades(rng, 2, 8), decades(rng, -12, -3), 1e3)


def double(rng):
    return _three_blocks(rng, 0, 1e18, 1e13)


def linear(rng):
    m = _three_blocks(rng, 0, 0, 1e3)
    m[:3, 6:] = 1e-8 * gaussian(rng, 3, 3)
    return np.triu(m) + np.triu(m, 1).T


def dirac_seesaw(rng):
    light, link = 100 * gaussian(rng, 2, 3, 3)
    return doubled(np.block([[ZERO, light], [link, np.diag(decades(rng, 10, 15, 3))]]))


def clockwork(rng):
    chain = np.eye(6) - rng.uniform(10, 1e3) * np.eye(6, k=1)
    chain[-1, -1] = decades(rng, -3, 0)
    return doubled(chain * np.exp(2j * np.pi * rng.random((6, 6))))


SEESAWS = [
    any_heavy_hierarchy,
    mixed_heavy_hierarchy,
    three_plus_one,
    three_plus_two,
    nu_msm,
    inverse,
    extended,
    double,
    linear,
    dirac_seesaw,
    clockwork,
]


def reference(m):
    """At 150 digits: the ascending masses, and u1 and u2."""
    with mpmath.workdps(150):
        # mpmath may not converge on exact zeros, so they are filled far below anything tested.
        dust = 1e-140 * abs(m).max() * gaussian(np.random.default_rng(0), *m.shape)
        actual = mpmath.svd_c(mpmath.matrix(m.tolist()) + mpmath.matrix(dust.tolist()))
        u, s, vh = (np.array(x.tolist(), complex) for x in actual)
    return s[::-1, 0].real, u.conj().T[::-1], vh[::-1]


def movement(m, masses, u1, u2):
    """How far each mass can move if every entry changes by a relative 1e-16.

    That is first-order perturbation theory, in which equal masses share their bound.
    """
    reach = 1e-16 * abs(u1) @ abs(m) @ abs(u2).swapaxes(-1, -2)
    gaps = abs(masses[..., :, None] - masses[..., None, :])
    close = gaps <= np.maximum(reach, reach.swapaxes(-1, -2)) + 1e-14 * masses[..., None]
    return np.where(close, np.maximum(reach, reach.swapaxes(-1, -2)), 0).max(-1)


def allowed_error(m, masses, u1, u2):
    """1e-12 of a mass that the entries determine, and otherwise 1000 times its movement.

    A zero mass may come out as 1e-40 of the next one.
    """
    zero = masses <= 1e-120 * masses[..., -1:]
    lightest = np.where(zero, np.inf, masses).min(-1, keepdims=True, initial=1e300)
    floor = np.where(zero, 1e-40 * lightest, 0)
    return np.maximum(1e-12 * masses, 1000 * movement(m, masses, u1, u2)) + floor
