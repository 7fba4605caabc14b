"""Printing and saving named arrays."""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from diagon_jax.common.atomic import replacing
from diagon_jax.common.types import AnyArray
from diagon_jax.fitting.report.json_format import encode

SUFFIXES = (".npz", ".json", ".m", ".wl")
MAX_PRINTED = 10
LARGEST_INPUT = 12  # the rows or columns of an input matrix that is still printed


def check_destination(options: Namespace) -> None:
    if options.output is None:
        return
    path = Path(options.output)
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(
            f"The name of the output, {path}, must end in one of {', '.join(SUFFIXES)}."
        )
    if path.exists() and not options.force:
        raise ValueError(f"{path} exists; choose another name, or add --force to replace it.")


def _as_json(arrays: dict[str, np.ndarray]) -> str:
    lines = (f" {json.dumps(name)}: {json.dumps(encode(value))}" for name, value in arrays.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _as_text(arrays: dict[str, np.ndarray]) -> Iterator[str]:
    width = max(map(len, arrays))
    for name, value in arrays.items():
        if value.ndim == 2:
            yield name
            yield from ("  " + "  ".join(f"{x: z.10f}" for x in row) for row in value)
        else:
            digits = 2 if name in ("residual", "unitarity_defect") else 15
            yield f"{name:{width}}  " + "  ".join(f"{x:.{digits}g}" for x in value.reshape(-1))


def deliver(
    results: Mapping[str, AnyArray], batch: tuple[int, ...], title: str, options: Namespace
) -> None:
    arrays = {name: np.asarray(value) for name, value in results.items()}
    if options.output is not None:
        suffix = Path(options.output).suffix.lower()
        with replacing(options.output) as file:
            if suffix == ".npz":
                np.savez(file, **arrays)  # type: ignore[arg-type]
            else:
                file.write((_as_json if suffix == ".json" else as_rules)(arrays).encode())
    if options.json:
        print(_as_json(arrays), end="")
        return
    print(title)
    for index in islice(np.ndindex(batch), MAX_PRINTED):
        if batch:
            print(f"\nmatrix {list(index)}")
        print(*_as_text({name: value[index] for name, value in arrays.items()}), sep="\n")
    if (hidden := int(np.prod(batch)) - MAX_PRINTED) > 0:
        print(f"\n... and {hidden} more; --json and --output hold them all.")


def show_inputs(inputs: Mapping[str, np.ndarray], options: Namespace) -> None:
    """What was read from each file, in all its digits, so that a misreading can be seen."""
    if options.json:
        return
    for source, matrices in inputs.items():
        *batch, rows, columns = matrices.shape
        if max(rows, columns) > LARGEST_INPUT:
            print(f"\ninput from {source}: {rows}x{columns}, too large to print")
            continue
        for index in islice(np.ndindex(*batch), MAX_PRINTED):
            print(f"\ninput {list(index)} from {source}" if batch else f"\ninput from {source}")
            cells = [[f"{entry:z.15g}" for entry in row] for row in matrices[index]]
            width = max(len(cell) for row in cells for cell in row)
            for row in cells:
                print("  " + "  ".join(cell.rjust(width) for cell in row))


def _written(value: np.ndarray) -> str:
    if np.ndim(value):
        return "{" + ", ".join(map(_written, value)) + "}"
    if not np.isfinite(value):
        return "Indeterminate"
    if np.iscomplexobj(value):
        return (
            f"{_written(value.real)} {'-' if value.imag < 0 else '+'} {_written(abs(value.imag))}*I"
        )
    mantissa, _, exponent = repr(float(value)).partition("e")
    return mantissa + ("" if "." in mantissa else ".") + (f"*^{int(exponent)}" if exponent else "")


def as_rules(arrays: Mapping[str, np.ndarray]) -> str:
    """An association, which `Get` returns without touching any symbol."""
    rules = (f' "{name}" -> {_written(np.atleast_1d(value))}' for name, value in arrays.items())
    return "<|\n" + ",\n".join(rules) + "\n|>\n"
