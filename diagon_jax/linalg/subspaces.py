"""Block diagonalisation: the derivatives of a group of states, taken as a whole.

A sum over a group of states, such as the heavy neutrinos, is smooth where masses within the group
meet. Its terms are not, as the states then turn into each other infinitely fast. So these factors
follow m only as far as it takes to keep

    middle = u1 m adj(u2)

free of entries between the group and the rest. Within each block it is left undiagonalised. This
is the Schrieffer-Wolff transformation (Bravyi, DiVincenzo and Loss, arXiv:1105.0675).

With du = K u and a = u1 dm adj(u2), the generators K1 and K2 solve the Sylvester equations

    middle K2 - K1 middle = a,    adj(middle) K1 - K2 adj(middle) = adj(a)

between the blocks, and vanish within them. There d(middle) = a.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import ad

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.derivatives import degeneracy, first_order
from diagon_jax.linalg.kinds import Biunitary
from diagon_jax.linalg.primitive import BLOCKS
from diagon_jax.linalg.small_matrices import dagger, matmul, scaled

Pair: TypeAlias = tuple[Array, Array]


class BlockForm(NamedTuple):
    """`u1 @ m @ adj(u2) = middle`. Its value is diagonal, and its derivatives block diagonal."""

    middle: Array
    u1: Array
    u2: Array


def block_diagonalize(m: Array, factors: Biunitary, group: Array) -> BlockForm:
    """The factors of m, with the derivatives above. `group` is true for each state within it."""
    masses, u1, u2 = lax.stop_gradient(factors)
    m, middle, u1, u2 = small_matrices.one_batch(m, small_matrices.diagonal_matrix(masses), u1, u2)
    group = group | jnp.zeros_like(middle[..., 0], bool)
    return BlockForm(*BLOCKS.bind(m, middle, u1, u2, group))


@jax.jit
def _tangents(m: Array, form: BlockForm, group: Array, dm: Array) -> list[Array]:
    middle, u1, u2 = form
    between = group[..., :, None] != group[..., None, :]
    masses = lax.stop_gradient(small_matrices.diagonal(middle).real)
    pairs = first_order.Denominators.of(masses, degeneracy.noise(m, masses, u1, u2))
    per_unit = jnp.where(between, pairs.per_unit, 0)

    def sylvester(generators: Pair) -> Pair:
        k1, k2 = generators
        first = matmul(middle, k2) - matmul(k1, middle)
        second = matmul(dagger(middle), k1) - matmul(k2, dagger(middle))
        return jnp.where(between, first, 0), jnp.where(between, second, 0)

    def solve_diagonal(sides: Pair) -> Pair:
        """This is exact for the value of `middle`. JAX derives the rest from `sylvester`."""
        k1, k2 = first_order.generators(
            scaled(sides[0], per_unit), scaled(sides[1], per_unit), pairs
        )
        return k1, k2

    a = matmul(matmul(u1, dm), dagger(u2))
    k1, k2 = lax.custom_linear_solve(
        sylvester,
        (a, dagger(a)),
        solve=lambda _, sides: solve_diagonal(sides),
        transpose_solve=lambda _, sides: jax.linear_transpose(solve_diagonal, sides)(sides)[0],
    )
    du1 = matmul(k1, u1)
    du2 = matmul(k2, u2)
    change = jnp.where(between, 0, a)

    # The states of a Dirac pair cancel in the tiniest entries of du, and leave rounding errors
    # there. One step of iterative refinement, with residuals in the basis of m, removes those.
    left = matmul(du1, m) + matmul(u1, dm) - matmul(middle, du2)
    right = matmul(du2, dagger(m)) + matmul(u2, dagger(dm)) - matmul(dagger(middle), du1)
    k1, k2 = solve_diagonal((matmul(left, dagger(u2)), matmul(right, dagger(u1))))
    return [change, du1 + matmul(k1, u1), du2 + matmul(k2, u2)]


def _jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    m, *_, group = primals
    form = BlockForm(*BLOCKS.bind(*primals))
    return list(form), _tangents(m, form, group, ad.instantiate_zeros(tangents[0]))


ad.primitive_jvps[BLOCKS] = _jvp
