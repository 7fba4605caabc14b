"""The little that the processes of a `jax.distributed` job must tell each other."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

T = TypeVar("T")


def exchange(message: bytes) -> list[bytes]:
    """Every process's message, in the order of the processes."""
    if jax.process_count() == 1:
        return [message]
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
