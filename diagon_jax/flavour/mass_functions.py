"""Functions of the squared masses of a Majorana matrix m, as loops of neutrinos give them.

Such a function is f(m adj(m)), which is smooth where masses meet. But forming m adj(m) would lose
the light masses. So m is written in the basis of its states as they are now, B = u m u^T. Its value
is diagonal, with all the digits of the masses, and only its derivatives are not.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array, lax

from diagon_jax.linalg.decompositions import diagonalize_symmetric
from diagon_jax.linalg.matrix_functions import matrix_function
from diagon_jax.linalg.small_matrices import dagger, diagonal_matrix, matmul


class MassBasis(NamedTuple):
    masses: Array  # without derivatives
    u: Array  # without derivatives
    matrix: Array  # B, with them

    @staticmethod
    def of(m: Array) -> "MassBasis":
        masses, u = diagonalize_symmetric(lax.stop_gradient(m))
        change = matmul(matmul(u, m - lax.stop_gradient(m)), u.mT)
        return MassBasis(masses, u, diagonal_matrix(masses) + change / 2 + change.mT / 2)

    def function(self, f: Callable[[Array], Array], unit: float) -> Array:
        """f(B adj(B) / unit^2), which is u f(m adj(m) / unit^2) adj(u)."""
        scaled = self.matrix / unit
        return matrix_function(f, matmul(scaled, dagger(scaled)))
