"""What a kernel can be asked for, and the results that users get."""

import enum
from typing import NamedTuple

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


class Biunitary(NamedTuple):
    """`u1 @ m @ adj(u2) = diag(masses)`."""

    masses: Array
    u1: Array
    u2: Array


class Takagi(NamedTuple):
    """`u @ m @ u.T = diag(masses)`."""

    masses: Array
    u: Array


class Hermitian(NamedTuple):
    """`u @ m @ adj(u) = diag(values)`."""

    values: Array
    u: Array
