"""Picks the back end when a program is lowered, so one traced function serves CPU and GPU."""

import enum
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.core import ShapedArray
from jax.interpreters import mlir

from diagon_jax.linalg import native, rules
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.portable import kernel


class Mode(enum.IntEnum):
    """The order matches `Mode` in native/task.h."""

    DECOMPOSE = 0
    FORWARD = 1
    TRANSPOSED = 2


class Backend(NamedTuple):
    name: str  # "auto", "native" or "portable"
    isa: int  # the widest instruction set that the native kernel may use


Option = Kind | Backend | bool  # a parameter of a primitive
Values = Sequence[mlir.ir.Value | Sequence[mlir.ir.Value]]


def on_cpu(
    mode: Mode,
    ctx: mlir.LoweringRuleContext,
    *args: mlir.ir.Value,
    kind: Kind,
    backend: Backend,
    freeze: bool,
) -> Values:
    if backend.name != "portable" and native.load().problem is None:
        rule = jax.ffi.ffi_lowering(native.TARGET, extra_attributes=_partitioning(ctx))
        return rule(
            ctx,
            *args,
            mode=np.int32(mode),
            kind=np.int32(kind),
            freeze=freeze,
            isa=np.int32(backend.isa),
        )
    if backend.name == "auto":
        _announce_fallback()
    return _portable(mode, ctx, args, kind, freeze, cpu=True)


def elsewhere(
    mode: Mode,
    ctx: mlir.LoweringRuleContext,
    *args: mlir.ir.Value,
    kind: Kind,
    backend: Backend,
    freeze: bool,
) -> Values:
    if backend.name == "native":
        raise ValueError('backend="native" runs on the CPU only; use "auto" or "portable".')
    return _portable(mode, ctx, args, kind, freeze, cpu=False)


def _portable(
    mode: Mode, ctx: mlir.LoweringRuleContext, args: Values, kind: Kind, freeze: bool, cpu: bool
) -> Values:
    function: Callable[..., list[jax.Array]]
    if mode == Mode.DECOMPOSE:
        static = all(isinstance(size, int) for size in _shapes(ctx)[0])
        # Slicing the batch would gather it, if it is spread over devices.
        one_device = getattr(ctx.module_context.axis_context, "num_devices", None) == 1
        function = functools.partial(kernel.decompose, on_cpu=cpu, sliced=static and one_device)
    else:
        function = functools.partial(
            rules.forward if mode == Mode.FORWARD else rules.transposed, freeze=freeze
        )
    return mlir.lower_fun(functools.partial(function, kind=kind), multiple_results=True)(ctx, *args)


def _shapes(ctx: mlir.LoweringRuleContext) -> list[tuple[int, ...]]:
    """Of the operands, and then the results."""
    return [x.shape for x in (*ctx.avals_in, *ctx.avals_out) if isinstance(x, ShapedArray)]


@functools.cache
def _announce_fallback() -> None:
    message = f"Using the slower portable back end. {native.missing_message()}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def _partitioning(ctx: mlir.LoweringRuleContext) -> dict[str, mlir.ir.Attribute]:
    """Attributes which tell XLA that each device can work on its own part of the batch."""
    *batch, n, _ = _shapes(ctx)[0]
    if not batch or not all(isinstance(size, int) for size in batch):
        return {}
    # Shardy names factors i, j, ..., z, z_1, z_2, ...; every matrix axis gets its own.
    sizes = list(batch)
    mappings = []
    for shape in _shapes(ctx):
        own = range(len(sizes), len(sizes) + len(shape) - len(batch))
        sizes += [n] * len(own)
        mappings.append(f"[{', '.join(map(_factor, [*range(len(batch)), *own]))}]")
    factors = ", ".join(f"{_factor(i)}={size}" for i, size in enumerate(sizes))
    count = len(ctx.avals_in)
    operands, results = ", ".join(mappings[:count]), ", ".join(mappings[count:])
    rule = f"#sdy.op_sharding_rule<({operands})->({results}) {{{factors}}}, custom>"
    return {
        "mhlo.frontend_attributes": mlir.ir_attribute({"num_batch_dims": str(len(batch))}),
        "sdy.sharding_rule": mlir.ir.Attribute.parse(rule),
    }


def _factor(index: int) -> str:
    return chr(ord("i") + index) if index < 18 else f"z_{index - 17}"
