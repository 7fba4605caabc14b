"""Gives many scalar results of a traced function as one vector, computed by vector operations.

A model with a thousand measurements returns a thousand scalars, and XLA would compile a kernel for
each. But they nearly always are entries of one array, or come from one formula. So this follows
them back through the trace together, and joins equal operations into one. Compilers call that
superword-level parallelism (Larsen and Amarasinghe, PLDI 2000).
"""

from collections.abc import Hashable, Sequence
from typing import TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from diagon_jax.tracing.fingerprint import is_hashable
from diagon_jax.tracing.rewriting import all_equations, nested_programs

Atom: TypeAlias = Var | Literal

MANY_RESULTS = 128  # which is more than all the package's own observables
MIN_TOGETHER = 16  # fewer operations than this are not worth joining
MAX_DEPTH = 64  # of the operations that are followed back, as a recurrence would have no end


def _aval(atom: Atom) -> ShapedArray:
    return cast(ShapedArray, atom.aval)


def _can_be_joined(equation: JaxprEqn) -> bool:
    """Return whether an operation can be compared with others, and `vmap` is sure to take it."""
    inner = (x for program in nested_programs(equation) for x in all_equations(program))
    calls_out = any(x.primitive.name.endswith(("callback", "ffi_call")) for x in (equation, *inner))
    return is_hashable(tuple(equation.params.values())) and not calls_out


class Results:
    """The results of a traced function for these arguments, under these names.

    A function with few results, or with side effects, is evaluated as it stands. Of any other, only
    what is asked for is evaluated.
    """

    def __init__(
        self, traced: ClosedJaxpr, arguments: Sequence[Array], names: Sequence[str]
    ) -> None:
        self._program = program = traced.jaxpr
        self._known: dict[Var, Array] = dict(zip(program.constvars, traced.consts, strict=True))
        self._known.update(zip(program.invars, arguments, strict=True))
        self._made_by = {x: i for i, equation in enumerate(program.eqns) for x in equation.outvars}
        self._atoms = dict(zip(names, program.outvars, strict=True))
        self._stacks: dict[tuple[int, ...], Array] = {}
        self._eagerly = len(names) <= MANY_RESULTS or bool(program.effects)
        if self._eagerly:
            self._evaluate(program.eqns, program.outvars)

    def __getitem__(self, name: str) -> Array:
        return self._values([self._atoms[name]])[0]

    def stacked(self, names: Sequence[str]) -> Array:
        """Return the real scalar results with these names, as one vector of floats."""
        atoms = [self._atoms[name] for name in names]
        if self._eagerly or any(_aval(atom).dtype != jnp.result_type(float) for atom in atoms):
            return jnp.stack(
                [x if x.dtype == float else x.astype(float) for x in self._values(atoms)]
            )
        return self._stack(atoms, MAX_DEPTH)

    def _part(
        self, equations: Sequence[JaxprEqn], given: Sequence[Var], wanted: Sequence[Var]
    ) -> Jaxpr:
        unnamed = self._program.debug_info.with_unknown_names()
        return Jaxpr((), given, wanted, equations, debug_info=unnamed)

    def _evaluate(self, equations: Sequence[JaxprEqn], wanted: Sequence[Atom]) -> None:
        missing = list({x: None for x in wanted if isinstance(x, Var) and x not in self._known})
        operands = (x for equation in equations for x in equation.invars if isinstance(x, Var))
        given = {x: self._known[x] for x in operands if x in self._known}
        values = jax.core.eval_jaxpr(
            self._part(equations, list(given), missing), (), *given.values()
        )
        self._known.update(zip(missing, values, strict=True))

    def _values(self, atoms: Sequence[Atom]) -> list[Array]:
        """Evaluate the operations that these need and that have not been evaluated yet."""
        needed = set()
        waiting = list(atoms)
        while waiting:
            atom = waiting.pop()
            if isinstance(atom, Literal) or atom in self._known or self._made_by[atom] in needed:
                continue
            needed.add(self._made_by[atom])
            waiting += self._program.eqns[self._made_by[atom]].invars
        if needed:
            equations = [self._program.eqns[number] for number in sorted(needed)]
            self._evaluate(equations, [x for equation in equations for x in equation.outvars])
        return [
            self._known[atom] if isinstance(atom, Var) else jnp.asarray(atom.val, _aval(atom).dtype)
            for atom in atoms
        ]

    def _equation(self, atom: Atom) -> JaxprEqn | None:
        number = self._made_by.get(atom) if isinstance(atom, Var) else None
        return None if number is None else self._program.eqns[number]

    def _entry(self, atom: Atom) -> tuple[Atom, int] | None:
        """If this is one entry of an array, return the array and the entry's flat index."""
        equation = self._equation(atom)
        if equation is None or _aval(atom).size != 1:
            return None
        name = equation.primitive.name
        if name in ("squeeze", "reshape"):
            return self._entry(equation.invars[0])
        if name == "unstack":
            return equation.invars[0], equation.outvars.index(cast(Var, atom))
        if name == "slice":
            (array,) = equation.invars
            return array, int(
                np.ravel_multi_index(equation.params["start_indices"], _aval(array).shape)
            )
        return None

    def _signature(self, atom: Atom) -> Hashable:
        """Return a key that is equal for atoms which one vector operation can compute."""
        if isinstance(atom, Literal):
            return "literal"
        if (entry := self._entry(atom)) is not None and isinstance(entry[0], Var):
            return "entry", entry[0]
        equation = self._equation(atom)
        if equation is None or not _can_be_joined(equation):
            return atom
        operands = tuple((_aval(x).shape, _aval(x).dtype) for x in equation.invars)
        parameters = tuple(sorted(equation.params.items()))
        return equation.primitive, parameters, operands, equation.outvars.index(atom)

    def _stack(self, atoms: Sequence[Atom], depth: int) -> Array:
        """Return these values of one shape and type, along a new first axis."""
        key = tuple(map(id, atoms))
        if key in self._stacks:
            return self._stacks[key]
        groups: dict[Hashable, list[int]] = {}
        for place, atom in enumerate(atoms):
            groups.setdefault(self._signature(atom), []).append(place)
        large = [places for places in groups.values() if depth and len(places) >= MIN_TOGETHER]
        order = [place for places in large for place in places]
        rest = sorted(set(range(len(atoms))) - set(order))

        pieces = [self._together([atoms[place] for place in places], depth) for places in large]
        if rest:
            pieces.append(jnp.stack(self._values([atoms[place] for place in rest])))
        stack = pieces[0] if len(pieces) == 1 else jnp.concatenate(pieces)[np.argsort(order + rest)]
        self._stacks[key] = stack
        return stack

    def _together(self, atoms: Sequence[Atom], depth: int) -> Array:
        """Compute values that have one signature, by one operation."""
        first = atoms[0]
        shape = len(atoms), *_aval(first).shape
        if isinstance(first, Literal):
            return jnp.asarray(np.array([cast(Literal, x).val for x in atoms], _aval(first).dtype))
        if all(atom is first for atom in atoms):
            return jnp.broadcast_to(self._values([first])[0], shape)
        if (entry := self._entry(first)) is not None and isinstance(entry[0], Var):
            indices = np.array([cast(tuple, self._entry(atom))[1] for atom in atoms])
            return self._values([entry[0]])[0].ravel()[indices].reshape(shape)

        equations = [cast(JaxprEqn, self._equation(atom)) for atom in atoms]
        operands = []
        axes = []
        for column in zip(*(equation.invars for equation in equations), strict=True):
            is_common = all(operand is column[0] for operand in column)
            operands.append(
                self._values(column[:1])[0] if is_common else self._stack(column, depth - 1)
            )
            axes.append(None if is_common else 0)
        fresh = [Var(operand.aval) for operand in equations[0].invars]
        single = self._part([equations[0].replace(invars=[*fresh])], fresh, [first])

        def one(*operands: Array) -> Array:
            return jax.core.eval_jaxpr(single, (), *operands)[0]

        return jax.vmap(one, tuple(axes), axis_size=len(atoms))(*operands)
