"""Arrays in JSON: nested lists, with complex numbers as text or as {"real": , "imag": }."""

import json
import re

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import Json, Numbers
from diagon_jax.readers.lists import TooLarge
from diagon_jax.readers.numbers import parse_number

DEEPEST = 16
START = re.compile(r'^[ \t]*+(?:\[\s*+[-\[\]{"0-9]|\{\s*+"[^"\n]*+"\s*+:)', re.M)


def _unique(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    found: dict[str, Json] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice; keep one")
        found[key] = value
    return found


def _parts(value: Json) -> tuple[Json, Json] | None:
    keys = {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}
    pairs = (
        (keys[a], keys[b]) for a, b in (("real", "imag"), ("re", "im")) if keys.keys() == {a, b}
    )
    return next(pairs, None)


def read_json(text: str, at: int) -> dict[str, Json] | None:
    """The lists in the JSON that starts at `at`, by key. Numbers are still text."""
    try:
        document = json.loads(
            text[at:], parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )
    except json.JSONDecodeError:
        return None
    except RecursionError:
        raise ValueError(f"lists are nested more than {DEEPEST} deep") from None
    if not isinstance(document, dict) or _parts(document):
        return {"1": document}
    for key, value in document.items():
        if re.fullmatch(r"(?i)(?:pre|scale_?|common_?)?factor|multiplier", key) and value != "1":
            raise ValueError(f"the key {key!r} may be a factor; apply it, and remove the key")
    return {
        key: value for key, value in document.items() if isinstance(value, list) or _parts(value)
    }


def refuse_large(value: Json) -> None:
    """By the length of the first row, before any number is converted."""
    lengths = []
    while isinstance(value, list) and value:
        lengths.append(len(value))
        value = value[0]
    if len(lengths) > 1 and not isinstance(value, dict) and max(lengths[-2:]) > MAX_SIZE:
        raise TooLarge


def to_numbers(value: Json, path: tuple[int, ...] = ()) -> Numbers:
    if len(path) > DEEPEST:
        raise ValueError(f"lists are nested more than {DEEPEST} deep")
    if isinstance(value, list):
        return [to_numbers(item, (*path, i)) for i, item in enumerate(value)]
    try:
        if isinstance(value, str):
            return parse_number(value)
        if (parts := _parts(value)) is None or any(isinstance(part, dict) for part in parts):
            raise ValueError(f"{json.dumps(value)[:40]} is not a number")
    except ValueError as error:
        raise ValueError(f"entry {list(path)}: {error}") from None
    real, imaginary = (as_numbers(to_numbers(part, path)) for part in parts)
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
