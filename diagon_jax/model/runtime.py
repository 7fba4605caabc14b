"""Precision, devices, threads and progress bars, for fits and scans alike."""

import collections
import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Lowered
from tqdm import tqdm

from diagon_jax.model import lapack

T = TypeVar("T")
R = TypeVar("R")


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


class Devices:
    """The devices of this process, which share out the leading axis of every argument."""

    def __init__(self) -> None:
        devices = jax.local_devices()
        self.count, self.on_cpu = len(devices), devices[0].platform == "cpu"
        self._mesh = Mesh(np.array(devices), ("batch",))
        # XLA runs small batches on one core, so several calls at a time fill the others.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = min(16, max(1, (cores or 1) // self.count)) if self.on_cpu else 2

    def compile(
        self, build: Callable[[int], Callable[..., R]], width: int, *examples: object
    ) -> Callable[..., R]:
        """Compile once. The result takes and returns NumPy arrays.

        `build(width)` is the function, working on that many points at a time. The width is
        lowered until LAPACK splits no batch; see lapack.py.
        """
        while True:
            lowered = self._lower(build(width), examples)
            overload = lapack.overload(lowered.as_text()) if self.on_cpu else 0
            if overload < 1 or width == 1:
                break
            width = max(
                k for k in range(1, width) if width % k == 0 and (k < width / overload or k == 1)
            )
        if overload >= 1:  # one point has a large batch of its own, which LAPACK shares out
            self.threads = 1
        compiled = lowered.compile()

        def call(*args: object) -> R:
            with double_precision():
                return jax.tree.map(np.asarray, compiled(*args))

        return call

    def _lower(self, function: Callable[..., object], examples: Iterable[object]) -> Lowered:
        spec = PartitionSpec("batch")
        if self.count > 1:
            function = jax.shard_map(
                function, mesh=self._mesh, in_specs=spec, out_specs=spec, check_vma=False
            )
        return jax.jit(function, in_shardings=NamedSharding(self._mesh, spec)).lower(*examples)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """`map`, in order, with a bounded number of calls under way."""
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
    """A batched function, applied to `width` rows at a time. The width divides their number."""

    def pieced(*args: object) -> R:
        count = len(jax.tree.leaves(args)[0])
        if count == width:
            return function(*args)
        pieces = jax.tree.map(lambda x: x.reshape(count // width, width, *x.shape[1:]), args)
        found = jax.lax.map(lambda piece: function(*piece), pieces)
        return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), found)

    return pieced


def in_background(work: Callable[[], R]) -> Future[R]:
    """Start some work, in double precision, on a thread of its own."""

    def run() -> R:
        with double_precision():
            return work()

    pool = ThreadPoolExecutor(1)
    future = pool.submit(run)
    pool.shutdown(wait=False)
    return future


def progress_bar(show: bool | None, **options: int | str) -> tqdm:
    """By default it appears after a second, and only on a terminal."""
    if show is None:
        return tqdm(disable=not (sys.stderr and sys.stderr.isatty()), delay=1, **options)
    return tqdm(disable=not show, **options)
