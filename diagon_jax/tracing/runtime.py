"""Precision, devices, threads and progress bars, for fits and scans alike."""

import collections
import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered
from tqdm import tqdm

from diagon_jax.common.cores import core_count
from diagon_jax.common.rounding import largest_divisor
from diagon_jax.tracing import lapack

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 16  # more only compete for the interpreter
THREADS_ON_GPU = 2  # one call runs while the results of another cross to the host


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """The settings that fits and scans run under, in this thread and for this long only."""
    with (
        jax.enable_x64(True),
        jax.set_mesh(None),  # they share their points out by themselves
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class CompiledFunction(Generic[R]):
    """A compiled function. Its results stay on the devices."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled

    def __call__(self, *args: object) -> R:
        with double_precision():
            return self._compiled(*args)

    def memory(self) -> int:
        """The bytes that one call takes on each device."""
        analysis = self._compiled.memory_analysis()
        return analysis.temp_size_in_bytes + analysis.output_size_in_bytes if analysis else 0


@functools.cache
def quick_compiler_options() -> dict[str, str | bool]:
    """Choose XLA's older code generator for CPUs where it exists, as it takes half the time."""
    options: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compile_quickly(lowered: Lowered) -> Compiled:
    return lowered.compile(quick_compiler_options() or None)


def to_host(values: T) -> T:
    """The one way by which results cross from the devices."""
    return jax.tree.map(np.asarray, values)


def _chosen() -> tuple[jax.Device, ...]:
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


class Devices:
    """The devices of this process, or the one that `jax.default_device` names.

    A function's first argument goes whole to each. They share out the leading axis of the others.
    """

    def __init__(self) -> None:
        devices = _chosen()
        self.members = devices
        self.count = len(devices)
        self.on_cpu = devices[0].platform == "cpu"
        self._mesh = Mesh(np.array(devices), ("batch",))
        # XLA runs small batches on one core, so several calls at a time fill the others.
        cores_each = max(1, core_count() // self.count)
        self.threads = min(MAX_THREADS, cores_each) if self.on_cpu else THREADS_ON_GPU

    def compile(
        self,
        build: Callable[[int], Callable[..., R]],
        width: int,
        *examples: object,
        donated: int | tuple[()] = (),
    ) -> "CompiledFunction[R]":
        """Compile once. The function may overwrite the argument numbered `donated`.

        `build(width)` is the function, working on that many points at a time. The width is
        lowered until LAPACK splits no batch; see lapack.py.
        """
        while True:
            lowered = self._lower(build(width), examples, donated)
            overload = lapack.overload(lowered.as_text()) if self.on_cpu else 0
            if overload < 1 or width == 1:
                break
            width = largest_divisor(width, math.ceil(width / overload) - 1)
        if overload >= 1:  # one point has a large batch of its own, which LAPACK shares out
            self.threads = 1
        return CompiledFunction(compile_quickly(lowered))

    def _lower(
        self, function: Callable[..., object], examples: Sequence[object], donated: int | tuple[()]
    ) -> Lowered:
        specs = (PartitionSpec(), *[PartitionSpec("batch")] * (len(examples) - 1))
        if self.count > 1:
            function = jax.shard_map(
                function, mesh=self._mesh, in_specs=specs, out_specs=specs[-1], check_vma=False
            )
        shardings = tuple(NamedSharding(self._mesh, spec) for spec in specs)
        traced = jax.jit(
            function, in_shardings=shardings, out_shardings=shardings[-1], donate_argnums=donated
        ).trace(*examples)
        if any(isinstance(x, jax.Ref) for x in traced.jaxpr.consts):  # each call takes it over
            self.threads = 1
        return traced.lower()

    def shared_out(self, make: Callable[[], T]) -> T:
        """Arrays made on the devices, with their leading axis shared out."""
        return jax.jit(make, out_shardings=NamedSharding(self._mesh, PartitionSpec("batch")))()

    def everywhere(self, values: T) -> T:
        """A first argument, sent to the devices once."""
        return jax.device_put(values, NamedSharding(self._mesh, PartitionSpec()))

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Apply the function to the items on several threads, and yield the results in order."""
        if isinstance(items, Sequence) and len(items) == 1:
            yield function(items[0])
            return
        pool = ThreadPoolExecutor(self.threads)
        waiting: collections.deque[Future[R]] = collections.deque()
        try:
            for item in items:
                waiting.append(pool.submit(function, item))
                if len(waiting) > self.threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def in_pieces(function: Callable[..., R], width: int) -> Callable[..., R]:
    """A function of all but its first argument in batches, applied to `width` rows at a time.

    The width divides their number.
    """

    def pieced(shared: object, *args: object) -> R:
        count = len(jax.tree.leaves(args)[0])
        if count == width:
            return function(shared, *args)
        pieces = jax.tree.map(lambda x: x.reshape(count // width, width, *x.shape[1:]), args)
        results = jax.lax.map(lambda piece: function(shared, *piece), pieces)
        return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), results)

    return pieced


def progress_bar(show: bool | None, **options: int | str) -> tqdm:
    """Return a bar. By default it appears after a second, on a terminal or in a notebook."""
    if show is None:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        watched = hasattr(shell, "kernel") or (sys.stderr and sys.stderr.isatty())
        return tqdm(disable=not watched, delay=1, **options)
    return tqdm(disable=not show, **options)
