"""Reading and writing entries at places that are computed.

XLA's manual, "Operation semantics", defines gather and scatter. Both work on windows of an array,
each of which is given by its start along some axes. A constant start is followed at once. For one
that varies, each entry of the result is looked up among the entries that it may be.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jax import lax

from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.rules.conversions import converted
from diagon_jax.tape.symbols import BOOL, INTEGER, Symbols, constant, look_up, where

Mode = lax.GatherScatterMode
MODES = {"mode": (Mode.CLIP, Mode.FILL_OR_DROP, Mode.PROMISE_IN_BOUNDS)}
PROMISES = ["unique_indices", "indices_are_sorted"]  # they only allow XLA a faster way
DROPPED = -1  # the place of an update that falls outside the array

_COMBINATIONS: dict[str, Callable[[Symbols, Symbols], Symbols]] = {
    "scatter": lambda old, new: new,
    "scatter-add": operator.add,
    "scatter-sub": operator.sub,
    "scatter-mul": operator.mul,
    "scatter-min": Symbols.minimum,
    "scatter-max": Symbols.maximum,
}


def _windows(
    x: Symbols, starts: Mapping[int, Symbols], sizes: Sequence[int], batch: tuple[int, ...]
) -> tuple[Symbols, Symbols]:
    """Return the nearest window within x for each of a batch of starts, and whether it was within.

    The axes of a window follow those of the batch. `starts` has those along some axes of x.
    """
    graph = x.graph
    if not x.nodes.size:
        raise Unsupported("an index into an empty array")
    all_windows = np.lib.stride_tricks.sliding_window_view(x.nodes, sizes)
    is_inside = constant(graph, np.ones(batch, BOOL))
    # For each axis, the starts that a window may have. They lie along an axis after the batch's.
    candidates = [np.zeros((*batch, 1), int)] * x.ndim
    varying = []
    number = constant(graph, np.zeros(batch, INTEGER))  # of the true candidate
    for axis, given in starts.items():
        start = converted(given, INTEGER).broadcast_to(batch)
        nearest = start.maximum(0).minimum(all_windows.shape[axis] - 1)
        is_inside &= nearest.equals(start)
        if (known := graph.values(nearest.nodes)) is not None:
            candidates[axis] = known[..., None]
        else:
            varying.append(axis)
            number = number * all_windows.shape[axis] + nearest

    counts = [all_windows.shape[axis] for axis in varying]
    graph.require_room(math.prod([*batch, *counts, *sizes]))
    for axis, every in zip(varying, np.indices(counts), strict=True):
        candidates[axis] = candidates[axis] + every.ravel()
    tables = x.with_nodes(all_windows[tuple(candidates)]).reshape(
        (*batch, math.prod(counts), *sizes)
    )
    over_window = (..., *[None] * x.ndim)
    return look_up(number[over_window], tables.moveaxis(len(batch), -1)), is_inside[over_window]


def _gathered(
    x: Symbols,
    indices: Symbols,
    numbers: lax.GatherDimensionNumbers,
    sizes: Sequence[int],
    fill: Symbols | None,
) -> Symbols:
    """Gather. A window that is not within x is `fill`, or else the nearest one that is."""
    batch = indices.shape[:-1]
    starts = {axis: indices[..., i] for i, axis in enumerate(numbers.start_index_map)}
    shared = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    for axis, batch_axis in shared:
        starts[axis] = constant(x.graph, np.indices(batch)[batch_axis])
    windows, is_inside = _windows(x, starts, sizes, batch)
    if fill is not None:
        windows = where(is_inside, windows, fill)

    dropped_axes = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    kept = x.with_nodes(windows.nodes.squeeze(tuple(len(batch) + axis for axis in dropped_axes)))
    return kept.moveaxis(range(len(batch), kept.ndim), numbers.offset_dims)


@rule("gather", ignores=PROMISES, allows=MODES)
def _gather(
    context: Context,
    x: Symbols,
    indices: Symbols,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: Mode,
    fill_value: object,
) -> Symbols:
    fill = context.constant(fill_value) if mode == Mode.FILL_OR_DROP else None
    return _gathered(x, indices, dimension_numbers, slice_sizes, fill)


@rule("dynamic_slice")
def _dynamic_slice(
    context: Context, x: Symbols, *starts: Symbols, slice_sizes: Sequence[int]
) -> Symbols:
    return _windows(x, dict(enumerate(starts)), slice_sizes, ())[0]


def _places_of(x: Symbols) -> Symbols:
    """Return an array like x, each entry of which is its own place in the flattened array."""
    return constant(x.graph, np.arange(x.nodes.size).reshape(x.shape))


def _updated(
    x: Symbols, places: Symbols, updates: Symbols, combine: Callable[[Symbols, Symbols], Symbols]
) -> Symbols:
    """Combine each update, in turn, with the entry at its place in the flattened array."""
    entries = x.reshape([-1]).copy()
    places = places.reshape([-1])
    updates = updates.reshape([-1])
    known = x.graph.values(places.nodes)
    if known is not None:
        waiting = np.flatnonzero(known != DROPPED)
        while len(waiting):  # each round takes the first update that is left for each place
            targets, first = np.unique(known[waiting], return_index=True)
            entries[targets] = combine(entries[targets], updates[waiting[first]])
            waiting = np.delete(waiting, first)
        return entries.reshape(x.shape)

    x.graph.require_room(len(entries) * len(updates))
    every_place = _places_of(entries)
    for i in range(len(updates)):
        entries = where(places[i].equals(every_place), combine(entries, updates[i]), entries)
    return entries.reshape(x.shape)


@rule("dynamic_update_slice")
def _update_slice(context: Context, x: Symbols, updates: Symbols, *starts: Symbols) -> Symbols:
    places, _ = _windows(_places_of(x), dict(enumerate(starts)), updates.shape, ())
    return _updated(x, places, updates, _COMBINATIONS["scatter"])


@rule(*_COMBINATIONS, ignores=PROMISES, allows=MODES | {"update_consts": [()]})
def _scatter(
    context: Context,
    x: Symbols,
    indices: Symbols,
    updates: Symbols,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: Mode,
    update_jaxpr: object,
) -> Symbols:
    """A scatter writes to the places from which the corresponding gather would read."""
    if context.primitive == "scatter" and update_jaxpr is not None:
        raise Unsupported("a scatter that applies a function")
    numbers = dimension_numbers
    reading = lax.GatherDimensionNumbers(
        offset_dims=tuple(numbers.update_window_dims),
        collapsed_slice_dims=tuple(numbers.inserted_window_dims),
        start_index_map=tuple(numbers.scatter_dims_to_operand_dims),
        operand_batching_dims=tuple(numbers.operand_batching_dims),
        start_indices_batching_dims=tuple(numbers.scatter_indices_batching_dims),
    )
    single_axes = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    window_sizes = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    sizes = [1 if axis in single_axes else next(window_sizes) for axis in range(x.ndim)]
    outside = None if mode == Mode.CLIP else context.constant(DROPPED, INTEGER)
    places = _gathered(_places_of(x), indices, reading, sizes, outside)
    return _updated(x, places, updates, _COMBINATIONS[context.primitive])
