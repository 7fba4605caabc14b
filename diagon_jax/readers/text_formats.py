"""Tells the formats of text apart, and picks the wanted matrix in each."""

import re
from collections import Counter

import numpy as np

from diagon_jax.readers.choice import pick, require_no_name
from diagon_jax.readers.formats import delimited, json_arrays, market, printed, root
from diagon_jax.readers.formats.json_arrays import JsonArray
from diagon_jax.readers.options import ReadOptions
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.numbers import combine

MAX_NAMED = 8
_MATHEMATICA_NOTEBOOK = re.compile(r"(?m)^\(\* Content-type: application/.*mathematica|^Notebook\[")


def _chosen_json(arrays: dict[str, JsonArray], name: str | None, ledger: Ledger) -> JsonArray:
    """An inner key that occurs once is name enough. With no name, the top level comes first."""
    counts = Counter(array.path[-1] for array in arrays.values())
    aliases = {x.path[-1]: key for key, x in arrays.items() if counts[x.path[-1]] == 1}
    matrices = {key: array for key, array in arrays.items() if array.is_matrix}
    on_top = {key: array for key, array in matrices.items() if len(array.path) == 1}
    candidates = arrays if name is not None else on_top or matrices or arrays
    chosen = pick(candidates, name, aliases=aliases)
    if name is None and (others := [key for key in matrices if key != chosen]):
        listed = ", ".join(others[:MAX_NAMED])
        ledger.doubt(None, f"{chosen} is read, and not {listed}; name the one that you want")
    return arrays[chosen]


def _read_json(text: str, options: ReadOptions, ledger: Ledger) -> np.ndarray | None:
    start = json_arrays.START.search(text)
    factor = start and printed.factor_above(text[: start.start()], ledger)
    arrays = json_arrays.read_json(text, start.start(), ledger) if start and factor else None
    if arrays is None or not factor:
        return None
    nested = _chosen_json(arrays, options.name, ledger).value
    json_arrays.refuse_large(nested)
    array = json_arrays.as_numbers(json_arrays.to_numbers(nested, ledger))
    return array if factor == 1 else np.asarray(combine(array, "*", factor))


def _read_printed(text: str, options: ReadOptions, ledger: Ledger) -> np.ndarray | None:
    printed.refuse_large(text, options.name)
    plain = printed.normalised(text, ledger)
    if plain is None:
        return None
    document = printed.Document(plain, options.name, ledger)
    key = pick(document.arrays, options.name, lambda array: array.ndim > 1, document.titles)
    return document.take(key)


def _read_delimited(text: str, options: ReadOptions, ledger: Ledger) -> np.ndarray:
    sections = delimited.read_sections(root.as_table(text), ledger)
    options = options._replace(
        announces_entries=delimited.announces_entries(text), comments=delimited.comments(text)
    )
    if list(sections) == [None]:
        require_no_name(options.name)
    tables = {name or "1": lines for name, lines in sections.items()}
    chosen = pick(tables, options.name, lambda lines: not delimited.scalar_of(lines))
    for name, lines in tables.items():
        if name != chosen and (scalar := delimited.scalar_of(lines)):
            if name == "1":
                ledger.not_applied(*scalar)
            ledger.setting(scalar.number, name, scalar.text.strip())
    return delimited.read_delimited(tables[chosen], options, ledger)


def read_text(text: str, options: ReadOptions, ledger: Ledger) -> np.ndarray:
    if text[: len(market.BANNER)].lower() == market.BANNER:
        require_no_name(options.name)
        return market.read_market(text, ledger)
    if _MATHEMATICA_NOTEBOOK.search(text[:1000]):
        raise ValueError(
            'it is a Mathematica notebook; save the matrix in it with Put[m, "m.m"], and read that '
            "file"
        )
    for read in (_read_json, _read_printed):
        attempt = Ledger()
        if (array := read(text, options, attempt)) is not None:
            ledger.take_over(attempt)
            return array
    return _read_delimited(text, options, ledger)
