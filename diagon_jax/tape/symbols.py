"""Arrays of nodes, with the arithmetic of the numbers that they stand for.

Writing `a * b + c` for such arrays adds the nodes of that expression to their graph. NumPy slices,
stacks and transposes the numbers of the nodes, so moving entries about costs a tape nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from diagon_jax.tape.graph import ZERO, Graph, LeafKind
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.words import TYPES, Shaped, to_words, word_count

BOOL = np.dtype(bool)
INTEGER = np.dtype(np.int64)
REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)
PAIR = np.dtype([("real", np.int32), ("imag", np.int32)])  # the two nodes of a complex number

Operand: TypeAlias = "Symbols | complex | np.ndarray"  # a constant takes the other operand's type


class Symbols:
    """An array with a node of the graph for each entry, or two for a complex one."""

    __slots__ = ("dtype", "graph", "nodes")
    __array_ufunc__ = None  # so that NumPy leaves `array * symbols` to this class

    def __init__(self, graph: Graph, nodes: np.ndarray, dtype: np.dtype) -> None:
        self.graph = graph
        self.nodes = np.asarray(nodes)
        self.dtype = dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @property
    def ndim(self) -> int:
        return self.nodes.ndim

    @property
    def kind(self) -> str:
        """NumPy's letter for the type: b, i, u, f or c."""
        return self.dtype.kind

    def __len__(self) -> int:
        return len(self.nodes)

    def flat_nodes(self) -> np.ndarray:
        """Return the nodes as one vector, in the order of the words of such an array."""
        return np.ravel(self.nodes).view(np.int32)

    # Moving entries.

    def with_nodes(self, nodes: np.ndarray) -> Symbols:
        return Symbols(self.graph, nodes, self.dtype)

    def __getitem__(self, index: object) -> Symbols:
        return self.with_nodes(self.nodes[index])  # type: ignore[call-overload]

    def __setitem__(self, index: object, value: Symbols) -> None:
        self.nodes[index] = value.nodes  # type: ignore[call-overload]

    def copy(self) -> Symbols:
        return self.with_nodes(self.nodes.copy())

    def reshape(self, shape: Sequence[int]) -> Symbols:
        return self.with_nodes(self.nodes.reshape(shape))

    def moveaxis(self, source: int | Sequence[int], destination: int | Sequence[int]) -> Symbols:
        return self.with_nodes(np.moveaxis(self.nodes, source, destination))

    def broadcast_to(self, shape: Sequence[int]) -> Symbols:
        if self.shape == shape:
            return self
        nodes = np.empty(shape, self.nodes.dtype)
        nodes[...] = self.nodes
        return self.with_nodes(nodes)

    @property
    def real(self) -> Symbols:
        return Symbols(self.graph, self.nodes["real"], REAL)

    @property
    def imag(self) -> Symbols:
        return Symbols(self.graph, self.nodes["imag"], REAL)

    def conj(self) -> Symbols:
        return from_parts(self.real, -self.imag) if self.kind == "c" else self

    # Arithmetic.

    def lift(self, other: Operand) -> Symbols:
        """Return the operand as symbols of this type."""
        if isinstance(other, Symbols):
            return other
        return constant(self.graph, np.asarray(other, self.dtype))

    def apply(self, operation: str, *others: Operand, dtype: np.dtype | None = None) -> Symbols:
        """Apply an operation of native/operations.h to the words of the entries."""
        nodes = self.graph.apply(operation, self.nodes, *(self.lift(x).nodes for x in others))
        return Symbols(self.graph, nodes, self.dtype if dtype is None else dtype)

    def wrapped(self) -> Symbols:
        """Cut the words of integers down to their type's bits, as an overflow does."""
        spare_bits = 64 - 8 * self.dtype.itemsize
        if not spare_bits:
            return self
        back = "shift_right_arithmetic" if self.kind == "i" else "shift_right_logical"
        return self.apply("shift_left", spare_bits).apply(back, spare_bits)

    def _arithmetic(self, name: str, other: Symbols) -> Symbols:
        if self.kind == "f":
            return self.apply(name, other)
        if self.kind in "iu":
            return self.apply(f"integer_{name}", other).wrapped()
        raise Unsupported(f"the operation {name} on the type {self.dtype}")

    def __add__(self, operand: Operand) -> Symbols:
        other = self.lift(operand)
        if self.kind == "c":
            return from_parts(self.real + other.real, self.imag + other.imag)
        return self._arithmetic("add", other)

    def __sub__(self, operand: Operand) -> Symbols:
        other = self.lift(operand)
        if self.kind == "c":
            return from_parts(self.real - other.real, self.imag - other.imag)
        return self._arithmetic("sub", other)

    def __mul__(self, operand: Operand) -> Symbols:
        other = self.lift(operand)
        if self.kind == "c":
            real = self.real * other.real - self.imag * other.imag
            return from_parts(real, self.real * other.imag + self.imag * other.real)
        return self._arithmetic("mul", other)

    def __truediv__(self, operand: Operand) -> Symbols:
        """Divide. The quotient of integers is rounded towards zero."""
        other = self.lift(operand)
        if self.kind == "c":
            return _complex_quotient(self, other)
        return self._arithmetic("div", other)

    def __rsub__(self, other: Operand) -> Symbols:
        return self.lift(other) - self

    def __rtruediv__(self, other: Operand) -> Symbols:
        return self.lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Symbols:
        if self.kind == "c":
            return from_parts(-self.real, -self.imag)
        return self.apply("neg") if self.kind == "f" else 0 - self

    def remainder(self, other: Operand) -> Symbols:
        """Return the remainder with the sign of the dividend."""
        return self._arithmetic("rem", self.lift(other))

    def maximum(self, other: Operand) -> Symbols:
        return self | other if self.kind == "b" else self._arithmetic("max", self.lift(other))

    def minimum(self, other: Operand) -> Symbols:
        return self & other if self.kind == "b" else self._arithmetic("min", self.lift(other))

    # Comparisons and logic.

    def _compare(self, name: str, other: Operand) -> Symbols:
        if self.kind not in "fiu":
            raise Unsupported(f"an ordering of the type {self.dtype}")
        return self.apply(name if self.kind == "f" else f"integer_{name}", other, dtype=BOOL)

    def __lt__(self, other: Operand) -> Symbols:
        return self._compare("lt", other)

    def __le__(self, other: Operand) -> Symbols:
        return self._compare("le", other)

    def __gt__(self, other: Operand) -> Symbols:
        return self.lift(other) < self

    def __ge__(self, other: Operand) -> Symbols:
        return self.lift(other) <= self

    def equals(self, operand: Operand) -> Symbols:
        other = self.lift(operand)
        if self.kind == "c":
            return self.real.equals(other.real) & self.imag.equals(other.imag)
        return self.apply("eq" if self.kind == "f" else "integer_eq", other, dtype=BOOL)

    def is_nan(self) -> Symbols:
        return ~self.equals(self)

    def __and__(self, other: Operand) -> Symbols:
        return self.apply("bitwise_and", other)

    def __or__(self, other: Operand) -> Symbols:
        return self.apply("bitwise_or", other)

    def __xor__(self, other: Operand) -> Symbols:
        return self.apply("bitwise_xor", other)

    def __invert__(self) -> Symbols:
        inverted = self.apply("bitwise_not")
        return inverted.wrapped() if self.kind == "u" else inverted


def from_flat_nodes(graph: Graph, nodes: np.ndarray, like: Shaped) -> Symbols:
    """Undo `Symbols.flat_nodes`."""
    entries = np.ascontiguousarray(nodes).view(PAIR) if like.dtype.kind == "c" else nodes
    return Symbols(graph, entries.reshape(like.shape), like.dtype)


def split_nodes(graph: Graph, nodes: np.ndarray, shapes: Sequence[Shaped]) -> list[Symbols]:
    """Cut a vector of nodes into arrays of these shapes and types."""
    ends = np.cumsum([word_count(like) for like in shapes], dtype=int)
    pieces = np.split(nodes, ends)[:-1]
    return [from_flat_nodes(graph, x, like) for x, like in zip(pieces, shapes, strict=True)]


def joined_nodes(arrays: Sequence[Symbols]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int32), *(array.flat_nodes() for array in arrays)])


def require_known_type(dtype: object) -> None:
    if dtype not in TYPES:
        raise Unsupported(f"the type {dtype}")


def constant(graph: Graph, array: np.ndarray) -> Symbols:
    require_known_type(array.dtype)
    return from_flat_nodes(graph, graph.constants(to_words(array)), array)


def leaves(graph: Graph, kind: LeafKind, like: Shaped) -> Symbols:
    """Return an array of new leaves, which stand for the next words of that kind."""
    require_known_type(like.dtype)
    return from_flat_nodes(graph, graph.new_leaves(kind, word_count(like)), like)


def from_parts(real: Symbols, imag: Symbols) -> Symbols:
    nodes = np.empty(np.broadcast(real.nodes, imag.nodes).shape, PAIR)
    nodes["real"] = real.nodes
    nodes["imag"] = imag.nodes
    return Symbols(real.graph, nodes, COMPLEX)


def by_parts(function: Callable[[Symbols], Symbols], z: Symbols) -> Symbols:
    """Apply a function of real arrays to a real one, or to each part of a complex one."""
    return from_parts(function(z.real), function(z.imag)) if z.kind == "c" else function(z)


def where(condition: Symbols, if_true: Operand, if_false: Operand) -> Symbols:
    """Choose for each entry. At least one of the two choices must be symbols."""
    typed = if_true if isinstance(if_true, Symbols) else if_false
    assert isinstance(typed, Symbols)
    yes = typed.lift(if_true)
    no = typed.lift(if_false)
    if typed.kind == "c":
        return from_parts(where(condition, yes.real, no.real), where(condition, yes.imag, no.imag))
    return condition.apply("select", yes, no, dtype=typed.dtype)


def look_up(index: Symbols, tables: Symbols) -> Symbols:
    """Pick along the last axis of the tables. An index outside takes the nearest entry."""
    return by_parts(lambda x: x.with_nodes(x.graph.look_up(index.nodes, x.nodes)), tables)


def stack(arrays: Sequence[Symbols], axis: int = 0) -> Symbols:
    return arrays[0].with_nodes(np.stack([array.nodes for array in arrays], axis))


def _complex_quotient(top: Symbols, bottom: Symbols) -> Symbols:
    """Divide by Smith's method (Commun. ACM 5 (1962) 435), in which nothing is squared."""
    if (bottom.imag.nodes == ZERO).all():
        return by_parts(lambda part: part / bottom.real, top)
    height = bottom.imag.apply("abs")
    is_steep = (bottom.real.apply("abs") < height) | height.equals(np.inf)
    larger = where(is_steep, bottom.imag, bottom.real)
    # Beside an infinite part the other one does not count, even if it is NaN.
    is_infinite = larger.apply("abs").equals(np.inf)
    smaller = where(is_infinite, 0, where(is_steep, bottom.real, bottom.imag))
    ratio = where(smaller.equals(0), 0, smaller / larger)  # so that x / 0 is infinite, not NaN

    # This is the conjugate of the denominator, over its larger part.
    turn = from_parts(where(is_steep, ratio, 1), -where(is_steep, 1, ratio))
    size = larger + smaller * ratio
    return by_parts(lambda part: part / size, top * turn)
