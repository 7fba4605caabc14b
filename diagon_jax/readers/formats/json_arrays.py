"""Arrays in JSON: nested lists, with complex numbers as text or as {"real": , "imag": }."""

import json
import re
from typing import NamedTuple

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import Json, Numbers
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.lists import TooLarge
from diagon_jax.readers.text.numbers import parse_number

DEEPEST = 16
_FACTOR_KEY = re.compile(r"(?i)(?:pre|scale_?|common_?)?factor|multiplier")
START = re.compile(r'^[ \t]*+(?:\[\s*+[-\[\]{"0-9]|\{\s*+"[^"\n]*+"\s*+:)', re.M)


def _unique(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    members: dict[str, Json] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {key!r} appears twice; keep one")
        members[key] = value
    return members


def _parts(value: Json) -> tuple[Json, Json] | None:
    keys = {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}
    pairs = (
        (keys[a], keys[b]) for a, b in (("real", "imag"), ("re", "im")) if keys.keys() == {a, b}
    )
    return next(pairs, None)


class JsonArray(NamedTuple):
    """A list somewhere in a document, whose numbers are still text."""

    value: Json
    path: tuple[str, ...]  # the keys that lead to it

    @property
    def is_matrix(self) -> bool:
        value = (_parts(self.value) or [self.value])[0]
        return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _arrays_in(document: dict[str, Json], path: tuple[str, ...], ledger: Ledger) -> list[JsonArray]:
    if len(path) > DEEPEST:
        raise ValueError(f"objects are nested more than {DEEPEST} deep; save the matrix alone")
    arrays = []
    for key, value in document.items():
        if isinstance(value, list) or _parts(value):
            arrays.append(JsonArray(value, (*path, key)))
        elif isinstance(value, dict):
            arrays += _arrays_in(value, (*path, key), ledger)
        elif not path and _FACTOR_KEY.fullmatch(key) and value != "1":
            raise ValueError(f"the key {key!r} may be a factor; apply it, and remove the key")
        else:
            ledger.setting(None, key, str(value))
    return arrays


def read_json(text: str, at: int, ledger: Ledger) -> dict[str, JsonArray] | None:
    """The lists in the JSON that starts at `at`, or None if that is no JSON.

    One within inner objects has a name such as "best.Yu".
    """
    try:
        document = json.loads(
            text[at:], parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )
    except json.JSONDecodeError:
        return None
    except RecursionError:
        raise ValueError(f"lists are nested more than {DEEPEST} deep") from None
    if not isinstance(document, dict) or _parts(document):
        return {"1": JsonArray(document, ("1",))}
    if "nbformat" in document and "cells" in document:
        raise ValueError(
            'it is a Jupyter notebook; save the matrix in it with numpy.save("m.npy", m), and read '
            "that file"
        )
    return {".".join(array.path): array for array in _arrays_in(document, (), ledger)}


def refuse_large(value: Json) -> None:
    """Raise if the first row is too long, before any number is converted."""
    lengths = []
    while isinstance(value, list) and value:
        lengths.append(len(value))
        value = value[0]
    if len(lengths) > 1 and not isinstance(value, dict) and max(lengths[-2:]) > MAX_SIZE:
        raise TooLarge


def to_numbers(value: Json, ledger: Ledger, path: tuple[int, ...] = ()) -> Numbers:
    if len(path) > DEEPEST:
        raise ValueError(f"lists are nested more than {DEEPEST} deep")
    if isinstance(value, list):
        return [to_numbers(item, ledger, (*path, i)) for i, item in enumerate(value)]
    try:
        if isinstance(value, str):
            return parse_number(value, ledger.at(None))
        if (parts := _parts(value)) is None or any(isinstance(part, dict) for part in parts):
            raise ValueError(f"{json.dumps(value)[:40]} is not a number")
    except ValueError as error:
        raise ValueError(f"entry {list(path)}: {error}") from None
    real, imaginary = (as_numbers(to_numbers(part, ledger, path)) for part in parts)
    if real.shape != imaginary.shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise ValueError(f"entry {list(path)}: the two parts must be real, and of one shape")
    return real + 1j * imaginary


def as_numbers(nested: Numbers) -> np.ndarray:
    try:
        return np.array(nested)
    except ValueError:
        raise ValueError(
            "its rows have different lengths; give every row as many entries"
        ) from None
