"""The constants of each precision. native/limits.h holds the same numbers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike

MAX_SWEEPS = 100
MAX_REFINEMENTS = 6
# Elimination may subtract GROWTH times an entry without harm, and a pivot may lie CANCELLATION
# times below its noise; see native/algorithms/cancellation.h.
GROWTH = 64.0
CANCELLATION = 256.0
# Columns whose squared lengths differ by more than this share are rotated in every sweep.
SEPARATED = 2.0**-10
# Two values are degenerate when their gap is at most this many times their summed noise.
MARGIN = 4


class Limits(NamedTuple):
    eps: float
    tiny: float
    # A matrix is scaled so that its largest entry is near ceiling / n, and a pivot below
    # `floor` counts as zero. Between the two, squares neither overflow nor underflow.
    ceiling: float
    floor: float
    # Entries whose squared moduli agree to this share tie for the largest of their row.
    tie: float

    @property
    def lost(self) -> float:
        """After a refinement, a pivot below this share of its noise is a zero mass."""
        return 16 * self.eps

    @property
    def settled(self) -> float:
        """Refinement ends once the noise has fallen to this share of the first pass's."""
        return 4096 * self.eps**2

    def top(self, n: int) -> float:
        return float(self.ceiling / 2 ** (n - 1).bit_length())


def limits(dtype: DTypeLike) -> Limits:
    if jnp.finfo(dtype).bits == 64:
        return Limits(2.0**-52, 2.0**-1022, 2.0**490, 2.0**-400, 2.0**-30)
    return Limits(2.0**-23, 2.0**-126, 2.0**56, 2.0**-38, 2.0**-14)
