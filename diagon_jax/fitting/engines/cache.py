"""Keeps the programs of recent models.

A model is traced anew for every fit, and its program is found by what the trace computes,
derivatives included. So a changed closure or global never meets a stale one. Ranges, constants
and data are arguments, and are no part of the trace.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from diagon_jax.tracing.runtime import Devices

T = TypeVar("T")

MAX_PROGRAMS = 48  # a model on XLA has three entries: the tape's refusal, its trace and its loop
_programs: OrderedDict[Hashable, object] = OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable, build: Callable[[], T]) -> T:
    """Return the program under this key, or build it. The one unused for longest makes room."""
    key = key, Devices().members
    with _lock:
        program = _programs.pop(key, None)
    program = program or build()
    with _lock:
        _programs[key] = program
        while len(_programs) > MAX_PROGRAMS:
            _programs.popitem(last=False)
    return cast(T, program)
