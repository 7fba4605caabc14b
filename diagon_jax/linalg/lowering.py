"""Picks the back end when a program is lowered, so one traced function serves CPU and GPU."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir

from diagon_jax.common.checks import warn
from diagon_jax.linalg import native, rectangles
from diagon_jax.linalg.cuda import choice
from diagon_jax.linalg.derivatives import first_order
from diagon_jax.linalg.kinds import Kind, Mode, Task
from diagon_jax.linalg.portable import kernel


class Backend(NamedTuple):
    name: str  # "auto", "native" or "portable"
    isa: int  # the widest instruction set that the native kernel may use


Option = Kind | Backend | bool | int  # a parameter of a primitive
Context: TypeAlias = mlir.LoweringRuleContext
Values = Sequence[mlir.ir.Value | Sequence[mlir.ir.Value]]


class KernelCall(NamedTuple):
    """A primitive that is to be lowered, with its parameters."""

    primitive: Primitive
    mode: Mode
    kind: Kind
    backend: Backend
    freeze: bool


def lower(
    rule: Callable[[Context, Values, KernelCall], Values],
    primitive: Primitive,
    mode: Mode,
    ctx: Context,
    *args: mlir.ir.Value,
    kind: Kind,
    backend: Backend,
    freeze: bool,
    padding: int = 0,  # only the derivative of a derivative reads it
) -> Values:
    return rule(ctx, args, KernelCall(primitive, mode, kind, backend, freeze))


def on_cpu(ctx: Context, args: Values, call: KernelCall) -> Values:
    if call.backend.name != "portable" and native.load().problem is None:
        return _native(native.TARGET, ctx, args, call, isa=np.int32(call.backend.isa))
    if call.backend.name == "auto":
        _announce_fallback(native.missing_message())
    return _portable(ctx, args, call, cpu=True)


def on_cuda(ctx: Context, args: Values, call: KernelCall) -> Values:
    m = _avals(ctx)[0]
    name = call.backend.name
    if m.shape[-2] != m.shape[-1]:
        return _through_square(ctx, args, call)
    # An exported program may run where this package is not installed.
    exported = ctx.module_context.lowering_parameters.for_export
    if name == "portable" or m.shape[-1] > choice.LARGEST or (exported and name == "auto"):
        return elsewhere(ctx, args, call)
    code_or_problem = choice.program_or_problem(Task(call.mode, call.kind, m.shape[-1], m.dtype))
    if not isinstance(code_or_problem, str):
        return _native(native.CUDA_TARGET, ctx, args, call, **code_or_problem._asdict())
    if name == "native":
        raise RuntimeError(f'{code_or_problem} Or use backend="portable".')
    _announce_fallback(code_or_problem)
    return _portable(ctx, args, call, cpu=False)


def elsewhere(ctx: Context, args: Values, call: KernelCall) -> Values:
    if call.backend.name == "native":
        raise ValueError(
            f'backend="native" runs on a CPU, and on a CUDA device up to n = {choice.LARGEST}; '
            'use "auto" or "portable".'
        )
    return _portable(ctx, args, call, cpu=False)


def thin_on_cpu(ctx: Context, args: Values, call: KernelCall) -> Values:
    """The kernel sees from the size of its results that they are thin."""
    if call.backend.name != "portable" and native.load().problem is None:
        return on_cpu(ctx, args, call)
    return thin_elsewhere(ctx, args, call)


def thin_elsewhere(ctx: Context, args: Values, call: KernelCall) -> Values:
    def thin(m: jax.Array) -> list[jax.Array]:
        options = {"kind": call.kind, "backend": call.backend, "freeze": call.freeze}
        values, *factors = call.primitive.bind(m, **options)
        return [values, *(u[..., : values.shape[-1], :] for u in factors)]

    return mlir.lower_fun(thin, multiple_results=True)(ctx, *args)


def _native(
    target: str, ctx: Context, args: Values, call: KernelCall, **more: np.int32 | str | bytes
) -> Values:
    rule = jax.ffi.ffi_lowering(target, extra_attributes=_partitioning(ctx))
    mode = np.int32(call.mode)
    kind = np.int32(call.kind)
    return rule(ctx, *args, mode=mode, kind=kind, freeze=call.freeze, **more)


def _portable(ctx: Context, args: Values, call: KernelCall, cpu: bool) -> Values:
    if _avals(ctx)[0].shape[-2] != _avals(ctx)[0].shape[-1]:
        return _through_square(ctx, args, call)
    _, mode, kind, _, freeze = call
    function: Callable[..., list[jax.Array]]
    if mode == Mode.DECOMPOSE:
        static = all(isinstance(size, int) for size in _avals(ctx)[0].shape)
        # Slicing the batch would gather it, if it is spread over devices.
        one_device = getattr(ctx.module_context.axis_context, "num_devices", None) == 1
        function = functools.partial(kernel.decompose, on_cpu=cpu, sliced=static and one_device)
    else:
        function = functools.partial(
            first_order.forward if mode == Mode.FORWARD else first_order.transposed, freeze=freeze
        )
    return mlir.lower_fun(functools.partial(function, kind=kind), multiple_results=True)(ctx, *args)


def _through_square(ctx: Context, args: Values, call: KernelCall) -> Values:
    primitive, _, kind, backend, freeze = call
    square = functools.partial(primitive.bind, kind=kind, backend=backend, freeze=freeze)
    function = functools.partial(rectangles.through_square, square)
    return mlir.lower_fun(function, multiple_results=True)(ctx, *args)


def _avals(ctx: Context) -> list[ShapedArray]:
    """Return the shapes and types of the operands, and then of the results."""
    return [x for x in (*ctx.avals_in, *ctx.avals_out) if isinstance(x, ShapedArray)]


@functools.cache
def _announce_fallback(reason: str) -> None:
    warn(f"Using the slower portable back end. {reason}", RuntimeWarning)


def _partitioning(ctx: Context) -> dict[str, mlir.ir.Attribute]:
    """Attributes which tell XLA that each device can work on its own part of the batch."""
    batch = _avals(ctx)[0].shape[:-2]
    if not batch or not all(isinstance(size, int) for size in batch):
        return {}
    # Shardy names factors i, j, ..., z, z_1, z_2, ...; every matrix axis gets its own.
    sizes = list(batch)
    mappings = []
    for aval in _avals(ctx):
        own = range(len(sizes), len(sizes) + aval.ndim - len(batch))
        sizes += aval.shape[len(batch) :]
        mappings.append(f"[{', '.join(map(_factor, [*range(len(batch)), *own]))}]")
    factors = ", ".join(f"{_factor(i)}={size}" for i, size in enumerate(sizes))
    count = len(ctx.avals_in)
    operands = ", ".join(mappings[:count])
    results = ", ".join(mappings[count:])
    rule = f"#sdy.op_sharding_rule<({operands})->({results}) {{{factors}}}, custom>"
    return {
        "mhlo.frontend_attributes": mlir.ir_attribute({"num_batch_dims": str(len(batch))}),
        "sdy.sharding_rule": mlir.ir.Attribute.parse(rule),
    }


def _factor(index: int) -> str:
    letters = "ijklmnopqrstuvwxyz"
    return letters[index] if index < len(letters) else f"z_{index - len(letters) + 1}"
