"""The measured couplings at M_Z, and their curves in the Standard Model.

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
from diagon_jax.running import standard_model
from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.notation import beta_functions

M_Z = 91.1876  # GeV
VEV = 246.0  # GeV, as the table of masses takes it
GAUGE = (0.461213, 0.651021, 1.211834)
QUARTIC = 0.139476
# The relative error of g3 is half that of alpha_s(M_Z) = 0.1179 +- 0.0010.
STRONG_ERROR = 0.0010 / 0.1179 / 2
FERMIONS = {"Yu": ("u", "c", "t"), "Yd": ("d", "s", "b"), "Ye": ("e", "mu", "tau")}

# The curves are polynomials of this degree in t = ln(mu / GeV), between these ends.
DEGREE = 30
LOWEST = math.log(10)
HIGHEST = math.log(1e20)
# Rounding may put a scale this far beyond an end, as a share of half the range.
OVERHANG = 1e-6
# The curves are those of g1, g2, g3, the quartic, and the top, bottom and tau couplings.
QUARTIC_COLUMN = 3


def inputs() -> dict[str, tuple[float, float, float]]:
    """The value, and the errors upwards and downwards, of each measured input."""
    rows = load_table("masses")["M_Z"] | load_table("ckm")["standard"]
    g3_error = STRONG_ERROR * GAUGE[2]
    return {name: tuple(row) for name, row in rows.items()} | {"g3": (GAUGE[2], g3_error, g3_error)}


def _rotation(i: int, j: int, sine: complex) -> np.ndarray:
    """A factor of the PDG's form of the CKM matrix."""
    rotation = np.eye(3, dtype=complex)
    rotation[i, i] = rotation[j, j] = math.sqrt(1 - abs(sine) ** 2)
    rotation[i, j] = sine
    rotation[j, i] = -np.conj(sine)
    return rotation


def at_m_z(**changed: float) -> dict[str, np.ndarray]:
    """Return the couplings at M_Z, on the host.

    The up quarks and the leptons are diagonal, and Yd is V times a diagonal.
    """
    values = {name: row[0] for name, row in inputs().items()} | changed
    y = {
        symbol: np.diag([values[f"m_{name}"] * math.sqrt(2) / VEV + 0j for name in names])
        for symbol, names in FERMIONS.items()
    }
    # Under the names of the angles, the table holds their sines.
    y["Yd"] = _rotation(0, 1, values["ckm_theta12"]) @ y["Yd"]
    y["Yd"] = _rotation(0, 2, values["ckm_theta13"] * np.exp(-1j * values["ckm_delta"])) @ y["Yd"]
    y["Yd"] = _rotation(1, 2, values["ckm_theta23"]) @ y["Yd"]
    return y | {"g": np.array([*GAUGE[:2], values["g3"]]), "lam": np.array(QUARTIC)}


@functools.cache
def _polynomials(loops: int) -> np.ndarray:
    """The curves, by interpolation at Chebyshev nodes. Row k has the coefficients of x^k."""
    from scipy.integrate import solve_ivp  # slow to import

    initial = at_m_z()
    boundaries = np.cumsum([value.size for value in initial.values()])[:-1]

    def unflatten(vector: np.ndarray) -> dict[str, np.ndarray]:
        y = {}
        for name, part in zip(initial, np.split(vector, boundaries), strict=True):
            y[name] = (part if name in FERMIONS else part.real).reshape(initial[name].shape)
        return y

    def flatten(y: dict[str, np.ndarray] | CouplingDict) -> np.ndarray:
        return np.concatenate([np.ravel(y[name]) for name in initial])

    def slope(_: float, vector: np.ndarray) -> np.ndarray:
        y = cast(CouplingDict, unflatten(vector))
        return flatten(beta_functions(y, standard_model.rates(y, loops)))

    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    below = solve_ivp(slope, (math.log(M_Z), LOWEST), flatten(initial), **options).sol
    above = solve_ivp(slope, (math.log(M_Z), HIGHEST), flatten(initial), **options).sol
    nodes = chebyshev.chebpts1(DEGREE + 1)
    rows = []
    for t in LOWEST + (nodes + 1) / 2 * (HIGHEST - LOWEST):
        y = unflatten(above(t) if t > math.log(M_Z) else below(t))
        rows.append([*y["g"], y["lam"], *(np.linalg.norm(y[name], 2) for name in FERMIONS)])
    series = chebyshev.chebfit(nodes, np.array(rows), DEGREE)
    return np.array([chebyshev.cheb2poly(column) for column in series.T]).T


def _curves(t: Array, loops: int, columns: slice | int) -> Array:
    """Evaluate the fitted curves by Horner's rule. They are NaN outside their range."""
    x = 2 * (t - LOWEST) / (HIGHEST - LOWEST) - 1
    values = jnp.zeros_like(x)
    for coefficients in _polynomials(loops)[::-1, columns].astype(t.dtype):
        values = values * x + coefficients
    return values * jnp.where(abs(x) <= 1 + OVERHANG, 1, jnp.nan)


def quartic(t: Array, loops: int) -> Array:
    """Return the Higgs coupling. Beyond the range of the curves, it stays as at their ends."""
    return _curves(jnp.clip(t, LOWEST, HIGHEST), loops, QUARTIC_COLUMN)


def third_family(t: Array, loops: int) -> CouplingDict:
    """The couplings with 1x1 Yukawa matrices, which is all that the gauge couplings feel."""
    values = _curves(t, loops, slice(None))
    y = {"g": values[:QUARTIC_COLUMN], "lam": values[QUARTIC_COLUMN]}
    for column, name in enumerate(FERMIONS, QUARTIC_COLUMN + 1):
        y[name] = values[column].reshape(1, 1)
    return y
