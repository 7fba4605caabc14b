"""Operations that only move entries, to places that are known beforehand. They add no node."""

from collections.abc import Sequence

import numpy as np

from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.symbols import Symbols, stack

Axes = Sequence[int]


@rule("copy", "stop_gradient", "optimization_barrier", "diagon_cotangent_barrier")
def _identity(context: Context, *operands: Symbols) -> Sequence[Symbols]:
    return operands


@rule("iota", ignores=["shape", "dtype"])
def _iota(context: Context, *, dimension: int) -> Symbols:
    counts = np.indices(context.result.shape, sparse=True)[dimension]
    return context.constant(counts.astype(context.result.dtype)).broadcast_to(context.result.shape)


@rule("broadcast_in_dim")
def _broadcast(context: Context, x: Symbols, *, shape: Axes, broadcast_dimensions: Axes) -> Symbols:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    in_order = x.nodes.transpose(np.argsort(broadcast_dimensions))
    aligned = in_order.reshape([sizes.get(axis, 1) for axis in range(len(shape))])
    return x.with_nodes(aligned).broadcast_to(shape)


@rule("reshape")
def _reshape(context: Context, x: Symbols, *, new_sizes: Axes, dimensions: Axes | None) -> Symbols:
    nodes = x.nodes if dimensions is None else x.nodes.transpose(dimensions)
    return x.with_nodes(nodes.reshape(new_sizes))


@rule("squeeze")
def _squeeze(context: Context, x: Symbols, *, dimensions: Axes) -> Symbols:
    return x.with_nodes(x.nodes.squeeze(tuple(dimensions)))


@rule("transpose")
def _transpose(context: Context, x: Symbols, *, permutation: Axes) -> Symbols:
    return x.with_nodes(x.nodes.transpose(permutation))


@rule("rev")
def _reverse(context: Context, x: Symbols, *, dimensions: Axes) -> Symbols:
    return x.with_nodes(np.flip(x.nodes, tuple(dimensions)))


@rule("slice")
def _slice(
    context: Context, x: Symbols, *, start_indices: Axes, limit_indices: Axes, strides: Axes | None
) -> Symbols:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


@rule("concatenate")
def _concatenate(context: Context, *arrays: Symbols, dimension: int) -> Symbols:
    return arrays[0].with_nodes(np.concatenate([array.nodes for array in arrays], dimension))


@rule("stack")
def _stack(context: Context, *arrays: Symbols, axis: int) -> Symbols:
    return stack(arrays, axis)


@rule("unstack")
def _unstack(context: Context, x: Symbols, *, axis: int) -> list[Symbols]:
    return [x.with_nodes(nodes) for nodes in np.moveaxis(x.nodes, axis, 0)]


@rule("split")
def _split(context: Context, x: Symbols, *, sizes: Axes, axis: int) -> list[Symbols]:
    return [x.with_nodes(nodes) for nodes in np.split(x.nodes, np.cumsum(sizes)[:-1], axis)]


@rule("tile")
def _tile(context: Context, x: Symbols, *, reps: Axes) -> Symbols:
    return x.with_nodes(np.tile(x.nodes, reps))


@rule("pad")
def _pad(
    context: Context, x: Symbols, value: Symbols, *, padding_config: Sequence[Axes]
) -> Symbols:
    """Pad each axis before, between and after its entries. A negative count cuts entries off."""
    sources = []
    targets = []
    sizes = zip(x.shape, context.result.shape, padding_config, strict=True)
    for old_size, new_size, (before, _, between) in sizes:
        places = before + np.arange(old_size) * (between + 1)
        is_inside = (places >= 0) & (places < new_size)
        sources.append(np.flatnonzero(is_inside))
        targets.append(places[is_inside])
    padded = value.broadcast_to(context.result.shape).copy()
    padded[np.ix_(*targets)] = x[np.ix_(*sources)]
    return padded
