"""The little that the processes of a `jax.distributed` job must tell each other."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from diagon_jax.common.arrow import pa
from diagon_jax.common.rounding import divide_up

T = TypeVar("T")


def _wait_for_all() -> None:
    """A collective has a deadline, so the processes first meet at the coordinator, which has none.

    It knows by their heartbeats which are alive. The thread leaves Ctrl-C working.
    """
    met: Future[int] = Future()

    def meet() -> None:
        try:
            with multihost_utils.live_devices(jax.devices()) as alive:
                pass
            met.set_result(len(alive))
        except Exception as error:
            met.set_exception(error)

    threading.Thread(target=meet, daemon=True).start()
    if met.exception() or met.result() < jax.device_count():
        raise RuntimeError(
            "Another process of the scan has died. With `out`, the same call resumes."
        ) from met.exception()


def exchange(message: bytes) -> list[bytes]:
    """Every process's message, in the order of the processes."""
    if jax.process_count() == 1:
        return [message]
    _wait_for_all()
    sizes = multihost_utils.process_allgather(np.int64(len(message)))
    padded = np.frombuffer(message.ljust(max(1, int(sizes.max()))), np.uint8)
    gathered = multihost_utils.process_allgather(padded)
    return [row[:size].tobytes() for row, size in zip(gathered, sizes, strict=True)]


def together(work: Callable[[], T]) -> T:
    """Do some work and wait for the others. If one raises, all do, so none waits for ever."""
    try:
        result = work()
    except Exception as error:
        exchange(f"{type(error).__name__}: {error}".encode())
        raise
    for process, message in enumerate(exchange(b"")):
        if message:
            raise RuntimeError(f"Process {process} of the scan stopped with {message.decode()}")
    return result


def by_leader(work: Callable[[], None]) -> None:
    """Let the first process do some work, while the others wait."""
    together(lambda: work() if jax.process_index() == 0 else None)


def that_of_leader(number: int) -> int:
    return int(exchange(str(number).encode())[0])


def share(count: int, part_size: int) -> dict[int, range]:
    """Return the numbers of this process's parts, with the indices of their rows."""
    parts = range(jax.process_index(), divide_up(count, part_size), jax.process_count())
    return {part: range(count)[part * part_size : (part + 1) * part_size] for part in parts}


def all_rows(table: pa.Table) -> pa.Table:
    """Return the rows of all processes, in the order of their index."""
    if jax.process_count() == 1:
        return table
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    shares = exchange(sink.getvalue().to_pybytes())
    return pa.concat_tables(pa.ipc.open_stream(x).read_all() for x in shares).sort_by("index")
