"""The Boltzmann equations of thermal leptogenesis, for a density matrix in flavour.

With z_i = M_i / T, the time t = ln z_1, and the Bessel functions K_1 and K_2 of z_i:

    dN_i/dt = -D_i (N_i - N_i^eq),    D_i = K_i z_i^2 K_1 / K_2,    N_i^eq = 3/8 z_i^2 K_2,
    drho/dt = -sum_i eps_i dN_i/dt - sum_i W_i {P_i, rho} - L * rho,    W_i = K_i z_i^4 K_1 / 8.

N_i counts the heavy states and rho is the flavour matrix of B - L. L damps each off-diagonal entry
at the rate of the charged-lepton interactions, and so picks the flavour regime by itself. The
equations are those of Blanchet, Di Bari, Jones and Marzola, arXiv:1112.4528.

They are stiff and linear, and are solved by backward differences (BDF5; Hairer and Wanner,
"Solving Ordinary Differential Equations II", chapter V). Each step is one positive definite solve
for the nine real components of rho. Its source is the backward difference of N itself. That keeps
the cancellation between production and decay in weak washout. BDF6 fails where a large early
asymmetry is erased.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.heavy_neutrinos.bessel import bessel
from diagon_jax.heavy_neutrinos.time_grid import TimeGrid

# BDF5 in terms of the last five increments d, the newest first: sum_j BDF5[j] d_j = step * slope.
BDF5 = np.array([137, -163, 137, -63, 12]) / 60
RELATIVISTIC_NUMBER = 3 / 4  # N^eq at z = 0


def _hermitian_basis() -> np.ndarray:
    """Nine orthonormal Hermitian matrices. The first three are the diagonal ones."""
    basis = np.zeros((9, 3, 3), complex)
    for k, (a, b) in enumerate([(0, 1), (0, 2), (1, 2)]):
        basis[k, k, k] = 1
        basis[3 + k, a, b] = basis[3 + k, b, a] = np.sqrt(1 / 2)
        basis[6 + k, a, b] = 1j * np.sqrt(1 / 2)
        basis[6 + k, b, a] = -1j * np.sqrt(1 / 2)
    return basis


BASIS = _hermitian_basis()
# Entry [k, l, m] is component k of the anticommutator of the basis matrices l and m.
ANTICOMMUTATOR = 2 * np.einsum("kab,lbc,mca->klm", BASIS, BASIS, BASIS).real


class Plasma(NamedTuple):
    """The coefficients of the equations for one point, all real."""

    mass_ratios: Array  # M_i / M_1
    k: Array  # the decay parameters K_i
    sources: Array  # the components of each eps_i
    projectors: Array  # and of each P_i
    damping: Array  # L / z_1 for each component

    @staticmethod
    def of(mass_ratios: Array, k: Array, eps: Array, projectors: Array, rates: Array) -> "Plasma":
        """`rates` are those of the three charged leptons over the Hubble rate, at T = M_1."""

        def components(matrices: Array) -> Array:
            return (matrices[:, None] * BASIS.conj().astype(matrices.dtype)).real.sum((-2, -1))

        pairs = jnp.stack([rates[0] + rates[1], rates[0] + rates[2], rates[1] + rates[2]])
        damping = jnp.concatenate([jnp.zeros_like(pairs), pairs, pairs])
        return Plasma(mass_ratios, k, components(eps), components(projectors), damping)


class _History(NamedTuple):
    """A vector, and its last four increments."""

    value: Array
    increments: tuple[Array, ...]

    @staticmethod
    def constant(value: Array) -> "_History":
        return _History(value, (jnp.zeros_like(value),) * (len(BDF5) - 1))

    def past(self) -> Array:
        """What they contribute to the backward difference."""
        terms = (float(b) * d for b, d in zip(BDF5[1:], self.increments, strict=True))
        return functools.reduce(jnp.add, terms)

    def moved_to(self, value: Array) -> "_History":
        return _History(value, (value - self.value, *self.increments[:-1]))


class _Moment(NamedTuple):
    time: Array
    time_step: Array
    numbers: _History
    rho: _History


def _gauss_jordan(matrix: Array, vector: Array) -> Array:
    """A positive definite matrix needs no pivoting. This is faster than LAPACK at 9x9."""
    rows = jnp.concatenate([matrix, vector[:, None]], 1)
    for i in range(len(vector)):
        pivot_row = rows[i, 1:] / rows[i, 0]
        is_pivot = (np.arange(len(vector)) == i)[:, None]
        rows = jnp.where(is_pivot, pivot_row, rows[:, 1:] - rows[:, :1] * pivot_row)
    return rows[:, 0]


def _solve(matrix: Array, vector: Array) -> Array:
    return lax.custom_linear_solve(
        lambda x: (matrix * x).sum(1), vector, lambda _, b: _gauss_jordan(matrix, b), symmetric=True
    )


def _integrate(plasma: Plasma, thermal: bool, steps: int, first_z: float) -> Array:
    dtype = plasma.k.dtype
    grid = TimeGrid.of(plasma.mass_ratios, plasma.k, first_z)
    begin, slope = grid.stretched(grid.first_time)
    stride = (grid.stretched(grid.last_time)[0] - begin) / steps
    washout_operators = (plasma.projectors[:, None, None] * ANTICOMMUTATOR.astype(dtype)).sum(-1)
    newest = float(BDF5[0])

    def step(carry: tuple[Array, _Moment], _: None) -> tuple[tuple[Array, _Moment], None]:
        count, old = carry
        time, rate = grid.time_at(begin + (count + 1) * stride, old.time + old.time_step)
        dt = stride * rate
        z = plasma.mass_ratios * jnp.exp(time)
        functions = bessel(z)

        decay = dt * plasma.k * z**2 * functions.ratio
        equilibrium = 3 / 8 * functions.z2_k2
        known = newest * old.numbers.value - old.numbers.past()
        numbers = old.numbers.moved_to((known + decay * equilibrium) / (newest + decay))
        made = newest * numbers.increments[0] + old.numbers.past()

        washout = dt * plasma.k * functions.z4_k1 / 8
        matrix = (washout[:, None, None] * washout_operators).sum(0)
        matrix += jnp.diag(newest + dt * jnp.exp(time) * plasma.damping)
        source = -(made[:, None] * plasma.sources).sum(0)
        rho = _solve(matrix, newest * old.rho.value - old.rho.past() + source)
        return (count + 1, _Moment(time, dt, numbers, old.rho.moved_to(rho))), None

    numbers = jnp.full_like(plasma.k, RELATIVISTIC_NUMBER if thermal else 0)
    rho = jnp.zeros_like(plasma.damping)
    first = _Moment(grid.first_time, stride / slope, *map(_History.constant, (numbers, rho)))
    (_, last), _ = lax.scan(step, (jnp.zeros((), dtype), first), length=steps)
    return last.rho.value[:3].sum()


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2, 3))
def final_b_minus_l(plasma: Plasma, thermal: bool, steps: int, first_z: float) -> Array:
    """The trace of rho when all heavy states have decayed."""
    return _integrate(plasma, thermal, steps, first_z)


@final_b_minus_l.defjvp
def _final_b_minus_l_jvp(
    thermal: bool, steps: int, first_z: float, primals: tuple[Plasma], tangents: tuple[Plasma]
) -> tuple[Array, Array]:
    """There is one result, so one reverse sweep serves any number of forward derivatives."""
    value, gradient = jax.value_and_grad(_integrate)(*primals, thermal, steps, first_z)
    terms = ((slope * change).sum() for slope, change in zip(gradient, *tangents, strict=True))
    return value, functools.reduce(jnp.add, terms)
