"""The names of the entries of an array, and of the columns of a table."""

from typing import TypeAlias

import numpy as np

Columns: TypeAlias = dict[str, np.ndarray]


def entry_name(name: str, index: tuple[int, ...]) -> str:
    """Return a name such as `m[0,1]`. A scalar has an empty index, and keeps its name."""
    return f"{name}[{','.join(map(str, index))}]" if index else name


def named_columns(own: Columns, inputs: Columns, observables: Columns) -> Columns:
    """Join the columns of a table. Where two have one name, the later one says what it is."""
    columns = dict(own)
    for name, values in inputs.items():
        columns[f"param({name})" if name in columns or name in observables else name] = values
    for name, values in observables.items():
        columns[f"observable({name})" if name in columns else name] = values
    return columns
