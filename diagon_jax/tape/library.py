"""The functions of native/interface.cc, with their types for ctypes."""

import ctypes
import functools
from ctypes import c_bool, c_char_p, c_int32, c_int64, c_void_p

from diagon_jax.common.native_library import open_library


class Unsupported(Exception):
    """The tape cannot run a function. The message is a noun phrase that names the reason."""


_ARRAY = c_void_p, c_int64  # a pointer, and a count
# For each function, the type of its result and then those of its arguments.
_SIGNATURES = {
    "operation_names": (c_char_p,),
    "graph_new": (c_void_p, c_int64),
    "graph_free": (None, c_void_p),
    "graph_size": (c_int64, c_void_p),
    "graph_apply": (None, c_void_p, c_int32, *_ARRAY),
    "graph_leaves": (None, c_void_p, c_int32, c_void_p, *_ARRAY),
    "graph_values": (c_bool, c_void_p, c_void_p, *_ARRAY),
    "graph_has_direction": (c_bool, c_void_p, *_ARRAY),
    "graph_look_up": (None, c_void_p, *_ARRAY, *_ARRAY),
    "graph_add_function": (c_int32, c_void_p, c_void_p, *_ARRAY, *_ARRAY, *_ARRAY, c_int32),
    "graph_add_loop": (c_int32, c_void_p, c_void_p),
    "graph_call": (None, c_void_p, c_int32, *_ARRAY, *_ARRAY),
    "graph_columns": (None, c_void_p, *_ARRAY, c_int32, c_void_p),
    "tape_new": (c_void_p, c_void_p, *_ARRAY, *_ARRAY, c_int32, c_bool),
    "tape_free": (None, c_void_p),
    "tape_length": (c_int64, c_void_p),
    "tape_registers": (c_int64, c_void_p),
    "tape_work": (c_bool, c_void_p, c_void_p, c_void_p, *_ARRAY, c_void_p, c_int32, c_bool),
}


@functools.cache
def library() -> ctypes.CDLL:
    """Return the compiled library. Its functions are called `diagon_graph_new` and so on."""
    _, problem, handle = open_library()
    if handle is None:
        raise Unsupported(f"anything without the native library: {problem}")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(handle, f"diagon_{name}")
        function.restype = result
        function.argtypes = arguments
    return handle


@functools.cache
def operation_numbers() -> dict[str, int]:
    """Return the number of each operation of native/operations.h, by its name."""
    names = library().diagon_operation_names().decode().split()
    return {name: number for number, name in enumerate(names)}
