"""The equations of leptogenesis once more, for SciPy's stiff solver, and random points for them.

It shares no code with the package, and has other variables and SciPy's Bessel functions.
"""

import numpy as np
from scipy.integrate import odeint
from scipy.special import k0e, k1e, kn

HUBBLE = np.sqrt(4 * np.pi**3 * 106.75 / 45) / 1.220890e19
LEPTONS = np.array([0.000510999, 0.105658, 1.77693]) / 174.104


def asymmetries(h, masses, regulator="sum"):
    g = h.conj().T @ h
    widths = g.diagonal().real * masses / (8 * np.pi)
    eps = np.zeros((len(masses), 3, 3), complex)
    for i, j in np.argwhere(~np.eye(len(masses), dtype=bool)):
        x = (masses[j] / masses[i]) ** 2
        gap = (masses[j] - masses[i]) * (masses[j] + masses[i]) / masses[i] ** 2
        both = (masses[i] * widths[i] + masses[j] * widths[j]) / masses[i] ** 2
        s = gap / (gap**2 + (both if regulator == "sum" else widths[j] / masses[i]) ** 2)
        v = (1 + x) * np.log1p(1 / x) - 1 if x < 1e4 else 1 / (2 * x) - 1 / (6 * x**2)
        c = g[j, i] * np.sqrt(x) * (v + s) + g[i, j] * s
        b = 1j * c * np.outer(h[:, i], h[:, j].conj()) / (16 * np.pi * g[i, i].real)
        eps[i] += b + b.conj().T
    return eps, widths / (HUBBLE * masses**2)


def eta_b(h, masses, thermal=False, regulator="sum", tolerance=1e-8):
    """For Yukawa couplings h in the mass basis."""
    eps, k = asymmetries(h, masses, regulator)
    count = len(masses)
    ratios = masses / masses[0]
    projectors = np.einsum("ai,bi->iab", h, h.conj()) / (abs(h) ** 2).sum(0)[:, None, None]
    damping = 8e-3 * (LEPTONS[:, None] ** 2 + LEPTONS**2) * (1 - np.eye(3)) / (HUBBLE * masses[0])

    # A Hermitian matrix is held as its real plus its imaginary part.
    units = np.eye(9).reshape(9, 3, 3)
    units = (units + units.mT) / 2 + 1j * (units - units.mT) / 2
    anticommutators = projectors[:, None] @ units + units @ projectors[:, None]
    washouts = (anticommutators.real + anticommutators.imag).reshape(count, 9, 9).mT
    sources = (eps.real + eps.imag).reshape(count, 9).T
    size = abs(sources).max() or 1

    def coefficients(t):
        z = ratios * np.exp(t)
        k1 = k1e(z)
        k2 = k0e(z) + 2 * k1 / z
        decay = k * z**2 * k1 / k2
        matrix = np.zeros((count + 9, count + 9))
        matrix[:count, :count] = -np.diag(decay)
        matrix[count:, :count] = sources / size * decay
        matrix[count:, count:] = -np.tensordot(k * z**4 * k1 * np.exp(-z) / 8, washouts, 1)
        matrix[count:, count:] -= np.diag(damping.ravel() * np.exp(t))
        return matrix, 3 / 8 * z**3 * k1 * np.exp(-z)

    # The state holds N - N_eq, which is tiny in strong washout, and then rho.
    def slope(state, t):
        matrix, cooling = coefficients(t)
        change = matrix @ state
        change[:count] += cooling
        return change

    first = np.log(np.min(1e-3 / (1 + k) ** (1 / 3) / ratios))
    last = np.log(np.max(np.sqrt(3e3 + 100 / k) / ratios))
    z = ratios * np.exp(first)
    state = np.r_[3 / 4 * thermal - 3 / 8 * z**2 * kn(2, z), np.zeros(9)]
    options = {"rtol": tolerance, "atol": 1e-6 * tolerance, "hmax": 0.5, "mxstep": 10**5}
    states = odeint(slope, state, [first, last], Dfun=lambda _, t: coefficients(t)[0], **options)
    return 28 / 79 * 43 / 11 / 106.75 * size * states[-1, count:].reshape(3, 3).trace()


def random_points(rng, points, count):
    """Couplings and masses, with K from 1e-3 to 1e4, and from resonant to hierarchical masses."""
    k = 10 ** rng.uniform(-3, 4, (points, count))
    lightest = 10 ** rng.uniform(5, 12, (points, 1))
    is_close = rng.random((points, count - 1)) < 0.3
    shape = is_close.shape
    gaps = 10 ** np.where(is_close, rng.uniform(-9, -1, shape), rng.uniform(-1, 2.5, shape))
    masses = lightest * np.cumprod(np.hstack([np.ones((points, 1)), 1 + gaps]), 1)
    h = rng.normal(size=(points, 3, count, 2)).view(complex)[..., 0]
    h *= 10 ** rng.uniform(-1.5, 0, h.shape)
    strengths = np.minimum(8 * np.pi * HUBBLE * k * masses, 1)
    return h * np.sqrt(strengths / (abs(h) ** 2).sum(1))[:, None], masses
