"""What a kernel can be asked for, and the results that users get."""

import enum
from typing import NamedTuple

import numpy as np
from jax import Array


class Kind(enum.IntEnum):
    """The order matches `Kind` in native/task.h."""

    MASSES = 0
    LEFT = 1  # masses and u1, which is all that a mixing matrix needs
    BIUNITARY = 2
    TAKAGI = 3
    HERMITIAN = 4

    @property
    def two_sided(self) -> bool:
        """Whether one matrix acts on both sides."""
        return self >= Kind.TAKAGI

    @property
    def matrices(self) -> int:
        """How many unitary matrices the result holds."""
        return {Kind.MASSES: 0, Kind.BIUNITARY: 2}.get(self, 1)


class Mode(enum.IntEnum):
    """The order matches `Mode` in native/task.h."""

    DECOMPOSE = 0
    FORWARD = 1
    TRANSPOSED = 2


class Task(NamedTuple):
    """What one kernel is compiled for."""

    mode: Mode
    kind: Kind
    n: int
    dtype: np.dtype

    def __str__(self) -> str:
        return f"{self.kind.name} {self.mode.name}, n = {self.n}, {self.dtype}".lower()


class Biunitary(NamedTuple):
    """`u1 @ m @ adj(u2) = diag(masses)`.

    Attributes:
        masses: of shape (..., min(r, c)), ascending.
        u1: unitary, of shape (..., r, r). Its rows are the left-handed mass eigenstates.
        u2: unitary, of shape (..., c, c), for the right-handed ones.

    Example:
        >>> import diagon_jax as dj
        >>> masses, u1, u2 = dj.diagonalize([[0, 2], [1, 0]])
        >>> u1.tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """

    masses: Array
    u1: Array
    u2: Array


class Takagi(NamedTuple):
    """`u @ m @ u.T = diag(masses)`.

    Attributes:
        masses: of shape (..., n), ascending and not negative.
        u: unitary, of shape (..., n, n). Its rows are the mass eigenstates.

    Example:
        >>> import diagon_jax as dj
        >>> masses, u = dj.diagonalize_symmetric([[-4]])
        >>> float(u[0, 0].imag)
        1.0
    """

    masses: Array
    u: Array


class Hermitian(NamedTuple):
    """`u @ m @ adj(u) = diag(values)`.

    Attributes:
        values: the eigenvalues, of shape (..., n), ascending.
        u: unitary, of shape (..., n, n). Its rows are the conjugated eigenvectors.

    Example:
        >>> import diagon_jax as dj
        >>> values, u = dj.diagonalize_hermitian([[-4]])
        >>> values.tolist()
        [-4.0]
    """

    values: Array
    u: Array
