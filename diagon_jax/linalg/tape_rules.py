"""What the primitives of the decompositions do on a tape: they call the CPU's kernel directly."""

import ctypes
from collections.abc import Sequence

import jax
import numpy as np

from diagon_jax.linalg import native, primitive
from diagon_jax.linalg.kinds import Kind, Mode
from diagon_jax.linalg.lowering import Backend
from diagon_jax.tape.graph import ExternalFunction
from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.symbols import Symbols, joined_nodes, split_nodes, stack
from diagon_jax.tape.words import word_count

MODES = {call.name: mode for mode, call in primitive.CALLS.items()}
MODES[primitive.THIN.name] = Mode.DECOMPOSE
POINT_OPERANDS = 4  # m and its decomposition; a derivative is linear in the operands after them
MARKERS = {
    marker.name: marker
    for marker in (
        primitive.ATTACH,
        primitive.STEADY,
        primitive.SPLIT_ON_DEMAND,
        primitive.GRADIENTS,
        primitive.BLOCKS,
    )
}


@rule(*MODES, kinds="fc", ignores=["padding"])
def _kernel(
    context: Context, m: Symbols, *others: Symbols, kind: Kind, backend: Backend, freeze: bool
) -> list[Symbols]:
    """Call the kernel once for each matrix of a point. The lanes of the tape are its batch."""
    handle = native.load().handle
    if handle is None or backend.name == "portable":
        raise Unsupported("the portable back end")
    mode = MODES[context.primitive]
    *batch, rows, columns = m.shape
    if not m.nodes.size or (rows != columns and mode != Mode.DECOMPOSE):
        raise Unsupported("an empty batch of matrices, or the derivative of a rectangle")

    operands = [m, *others]
    shapes = [jax.ShapeDtypeStruct(x.shape[len(batch) :], x.dtype) for x in context.results]
    input_sizes = [word_count(x[(0,) * len(batch)]) for x in operands]
    is_thin = context.primitive == primitive.THIN.name and rows != columns
    # diagon_kernel_for_tape in native/cpu/handler.cc reads these.
    options = [mode, kind, rows, columns, m.kind == "c", freeze, is_thin, backend.isa]
    function = ExternalFunction(
        address=ctypes.cast(handle.diagon_kernel_for_tape, ctypes.c_void_p),
        options=[*options, len(operands), len(shapes)],
        input_sizes=input_sizes,
        output_sizes=[word_count(shape) for shape in shapes],
        linear_from=-1 if mode == Mode.DECOMPOSE else sum(input_sizes[:POINT_OPERANDS]),
    )
    by_matrix = []
    for index in np.ndindex(*batch):
        nodes = context.graph.call_function(function, joined_nodes([x[index] for x in operands]))
        by_matrix.append(split_nodes(context.graph, nodes, shapes))
    results = zip(zip(*by_matrix, strict=True), context.results, strict=True)
    return [stack(each).reshape(like.shape) for each, like in results]


@rule(*MARKERS, ignores=["kind", "backend", "freeze", "padding"])
def _marker(context: Context, *operands: Symbols) -> Sequence[Symbols]:
    """Return some of the operands as they are. Only a marker's derivative does any work."""
    return MARKERS[context.primitive].impl(*operands)
