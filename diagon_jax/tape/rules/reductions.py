"""Sums, extremes and sorting along axes."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.rules.conversions import converted
from diagon_jax.tape.symbols import INTEGER, Symbols, constant, look_up, stack, where

Combine = Callable[[Symbols, Symbols], Symbols]

_REDUCTIONS: dict[str, Combine] = {
    "reduce_sum": operator.add,
    "reduce_prod": operator.mul,
    "reduce_max": Symbols.maximum,
    "reduce_min": Symbols.minimum,
    "reduce_and": operator.and_,
    "reduce_or": operator.or_,
}
_RUNNING: dict[str, Combine] = {
    "cumsum": operator.add,
    "cumprod": operator.mul,
    "cummax": Symbols.maximum,
    "cummin": Symbols.minimum,
}
_OF_NOTHING = {"reduce_sum": 0, "reduce_prod": 1, "reduce_or": 0}


def _rows(x: Symbols) -> list[Symbols]:
    return [x[i] for i in range(len(x))]


def reduced(combine: Combine, terms: Symbols) -> Symbols:
    """Combine along the first axis, in pairs, so that few calls add all the nodes."""
    left_over = []
    while len(terms) > 1:
        if len(terms) % 2:
            left_over.append(terms[-1])
        terms = combine(terms[0:-1:2], terms[1::2])
    return functools.reduce(combine, reversed(left_over), terms[0])


@rule(*_REDUCTIONS, kinds="biufc")
def _reduce(context: Context, x: Symbols, *, axes: Sequence[int]) -> Symbols:
    shape = context.result.shape
    count = math.prod(x.shape[axis] for axis in axes)
    if count == 0 and context.primitive not in _OF_NOTHING:
        raise Unsupported(f"the operation {context.primitive} on an empty array")
    if count == 0:
        return context.constant(np.full(shape, _OF_NOTHING[context.primitive]))
    terms = x.moveaxis(axes, range(len(axes))).reshape((count, *shape))
    return reduced(_REDUCTIONS[context.primitive], terms)


@rule(*_RUNNING, kinds="iufc")
def _accumulate(context: Context, x: Symbols, *, axis: int, reverse: bool) -> Symbols:
    if not x.nodes.size:
        return x
    order = slice(None, None, -1 if reverse else 1)
    terms = _rows(x.moveaxis(axis, 0))[order]
    return stack(list(itertools.accumulate(terms, _RUNNING[context.primitive]))[order], axis)


def place_of_extreme(x: Symbols, beats: Combine) -> Symbols:
    """Return the place along the first axis of the entry that beats all. The first NaN wins."""
    best = x[0]
    place = constant(x.graph, np.zeros(best.shape, INTEGER))
    for i in range(1, len(x)):
        wins = beats(x[i], best) | (x[i].is_nan() & ~best.is_nan())
        best = where(wins, x[i], best)
        place = where(wins, i, place)
    return place


@rule("argmin", "argmax", kinds="biuf")
def _arg_extreme(
    context: Context, x: Symbols, *, axes: Sequence[int], index_dtype: np.dtype
) -> Symbols:
    (axis,) = axes
    values = converted(x, INTEGER) if x.kind == "b" else x
    beats = operator.lt if context.primitive == "argmin" else operator.gt
    return converted(place_of_extreme(values.moveaxis(axis, 0), beats), index_dtype)


def _comes_before(first: Symbols, second: Symbols) -> Symbols:
    """Compare in the order of JAX's sort, in which NaN comes last, and -0 equals 0."""
    if first.kind == "b":
        return ~first & second
    return (first < second) | (~first.is_nan() & second.is_nan())


@rule("sort", ignores=["is_stable"])
def _sort(context: Context, *arrays: Symbols, dimension: int, num_keys: int) -> list[Symbols]:
    """Sort stably, and without a branch: an entry's rank is the number of those before it."""
    arrays = tuple(array.moveaxis(dimension, 0) for array in arrays)
    count, *batch = arrays[0].shape
    if not count:
        return [array.moveaxis(0, dimension) for array in arrays]
    context.graph.require_room(count * arrays[0].nodes.size)
    places = context.constant(np.arange(count).reshape(count, *[1] * len(batch)), INTEGER)

    # Entry [i, j] says whether i comes before j. An earlier key overrules the later ones.
    is_before = places[:, None] < places[None]
    for key in reversed(arrays[:num_keys]):
        is_less = _comes_before(key[:, None], key[None])
        is_before = is_less | (is_before & ~is_less.moveaxis(0, 1))
    ranks = reduced(operator.add, converted(is_before, INTEGER))
    sources = reduced(operator.add, where(ranks[:, None].equals(places[None]), places[:, None], 0))
    return [look_up(sources, array.moveaxis(0, -1)).moveaxis(0, dimension) for array in arrays]


@rule("lt_to", "le_to", "eq_to", kinds="iuf")
def _total_order(context: Context, first: Symbols, second: Symbols) -> Symbols:
    """Compare in the total order of IEEE 754, which `jnp.searchsorted` uses."""

    def rank(x: Symbols) -> Symbols:
        if x.kind != "f":
            return x
        bits = Symbols(x.graph, x.nodes, INTEGER)
        return where(bits < 0, bits ^ np.iinfo(INTEGER).max, bits)

    compare = {"lt_to": operator.lt, "le_to": operator.le, "eq_to": Symbols.equals}
    return compare[context.primitive](rank(first), rank(second))
