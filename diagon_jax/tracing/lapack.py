"""Finds the LAPACK calls that can deadlock a program.

jaxlib 0.10 and 0.11 split a large batch of LAPACK work over XLA's thread pool, and block until
it is done. Programs run on that pool too, so once each of its threads is blocked so, none is left
to do the work. Two programs at a time can do that on two cores, and so can two calls in one
program. A call is not split if it has one matrix, or less work than `_SPLIT_FROM`; see
`GetLapackBatchChunkSize` in jaxlib's lapack_kernels.cc.
"""

import math
import re

_SPLIT_FROM = 200_000
_COMPLEX_COST = 3
_DIRECT_ROUTINES = ("getrf", "potrf", "trsm")
_ITERATIVE_COST = 40  # of any other routine, over one of those
_CALL = re.compile(r"custom_call @lapack_([sdcz])(\w+?)_ffi\(.* : \((.*)\) ->")
_SHAPE = re.compile(r"tensor<((?:\d+x){2,})")


def largest_unsplit_batch(size: int) -> int:
    """How many real matrices of this size a direct routine takes without splitting them."""
    return (_SPLIT_FROM - 1) // size**3


def overload(program: str) -> float:
    """The most work of any batched LAPACK call in StableHLO text. Below 1, none is split."""
    most = 0
    for letter, routine, operands in _CALL.findall(program):
        shapes = [list(map(int, shape.split("x")[:-1])) for shape in _SHAPE.findall(operands)]
        count = math.prod(shapes[0][:-2]) if shapes else 1
        # An upper bound of jaxlib's own estimate.
        work = max((math.prod(shape[-2:]) for shape in shapes), default=0)
        work *= max(shapes[0][-2:]) if shapes else 0
        work *= _COMPLEX_COST if letter in "cz" else 1
        work *= 1 if routine in _DIRECT_ROUTINES else _ITERATIVE_COST
        most = max(most, count * work if count > 1 else 0)
    return most / _SPLIT_FROM
