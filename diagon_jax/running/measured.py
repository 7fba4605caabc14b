"""The measured couplings at M_Z, and their way up through the Standard Model.

The masses and the CKM matrix are those of data/masses.json and data/ckm.json. The gauge couplings
and the quartic are from the point that those masses follow from: SMDR's of 2020, at 172.4 GeV
(Martin and Robertson, arXiv:1907.02500), run down at two loops.
"""

import functools
import math
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from diagon_jax.common.tables import load_table
from diagon_jax.running import standard
from diagon_jax.running.couplings import State

M_Z, VEV = 91.1876, 246.0
GAUGE, QUARTIC = (0.461213, 0.651021, 1.211834), 0.139476
STRONG_ERROR = 0.0010 / 0.1179 / 2  # of g3, as a share; from alpha_s(M_Z)
LOWEST, HIGHEST = math.log(10), math.log(1e20)  # of the known way, in ln(mu / GeV)
DEGREE = 30
SECTORS = {"Yu": ("u", "c", "t"), "Yd": ("d", "s", "b"), "Ye": ("e", "mu", "tau")}


def inputs() -> dict[str, tuple[float, float, float]]:
    """The value, and the errors upwards and downwards, of each measured input."""
    found = {name: tuple(row) for name, row in load_table("masses")["M_Z"].items()}
    found |= {name: tuple(row) for name, row in load_table("ckm")["standard"].items()}
    return found | {"g3": (GAUGE[2], STRONG_ERROR * GAUGE[2], STRONG_ERROR * GAUGE[2])}


def at_m_z(**changed: float) -> dict[str, np.ndarray]:
    """On the host. The up quarks and the leptons are diagonal, and Yd is V times a diagonal."""
    values = {name: row[0] for name, row in inputs().items()} | changed
    found = {
        symbol: np.diag([values[f"m_{name}"] * math.sqrt(2) / VEV + 0j for name in names])
        for symbol, names in SECTORS.items()
    }
    for (i, j), phase in (((0, 1), 0), ((0, 2), values["ckm_delta"]), ((1, 2), 0)):
        sine = values[f"ckm_theta{i + 1}{j + 1}"] * np.exp(-1j * phase)
        turn = np.eye(3, dtype=complex)
        turn[i, i] = turn[j, j] = math.sqrt(1 - abs(sine) ** 2)
        turn[i, j], turn[j, i] = sine, -np.conj(sine)
        found["Yd"] = turn @ found["Yd"]
    return found | {"g": np.array([*GAUGE[:2], values["g3"]]), "lam": np.array(QUARTIC)}


@functools.cache
def _polynomials(loops: int) -> np.ndarray:
    """For g1, g2, g3, the quartic and the three heaviest Yukawa couplings; a row for each power."""
    from scipy.integrate import solve_ivp  # slow to import

    first = at_m_z()
    cuts = np.cumsum([x.size for x in first.values()])[:-1]

    def state(flat: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(first.items(), np.split(flat, cuts), strict=True)
        return {k: (part if k[0] == "Y" else part.real).reshape(x.shape) for (k, x), part in pairs}

    def flat(y: dict[str, np.ndarray] | State) -> np.ndarray:
        return np.concatenate([np.ravel(y[name]) for name in first])

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        return flat(standard.beta(cast(State, state(y)), loops))

    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    down, up = (
        solve_ivp(slope, (math.log(M_Z), end), flat(first), **options).sol
        for end in (LOWEST, HIGHEST)
    )
    nodes, rows = chebyshev.chebpts1(DEGREE + 1), []
    for t in LOWEST + (nodes + 1) / 2 * (HIGHEST - LOWEST):
        y = state((up if t > math.log(M_Z) else down)(t))
        rows.append([*y["g"], y["lam"], *(np.linalg.norm(y[name], 2) for name in SECTORS)])
    series = chebyshev.chebfit(nodes, np.array(rows), DEGREE)
    return np.array([chebyshev.cheb2poly(column) for column in series.T]).T


def _at(t: Array, loops: int, columns: slice | int) -> Array:
    x = 2 * (t - LOWEST) / (HIGHEST - LOWEST) - 1
    found = jnp.zeros_like(x)
    for row in _polynomials(loops)[::-1, columns].astype(t.dtype):
        found = found * x + row
    return found * jnp.where(abs(x) <= 1 + 1e-6, 1, jnp.nan)


def quartic(t: Array, loops: int) -> Array:
    """Below the known way it stays as it is there."""
    return _at(jnp.clip(t, LOWEST, HIGHEST), loops, 3)


def third_family(t: Array, loops: int) -> State:
    """With 1x1 Yukawa matrices, which is all that the gauge couplings feel."""
    found = _at(t, loops, slice(None))
    yukawas = {name: found[4 + i].reshape(1, 1) for i, name in enumerate(SECTORS)}
    return yukawas | {"g": found[:3], "lam": found[3]}
