"""NuFIT's release files of Delta chi^2."""

import bz2
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

import numpy as np

from diagon_jax.common.types import PathLike
from diagon_jax.model.curves import Chi2Curve
from diagon_jax.model.datasets import Dataset, Source
from diagon_jax.readers.text import encoding_of

MAX_CHARACTERS = 2**30
_PACKED: dict[bytes, Callable[..., IO[bytes] | gzip.GzipFile]] = {
    b"\xfd7zXZ": lzma.open,
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
}
# A column's heading, its observable, and the way from its unit to ours.
_COLUMNS: list[tuple[str, str, Callable[[np.ndarray], np.ndarray]]] = [
    (r"sin\^2\(theta12\)", "pmns_sin2_theta12", np.asarray),
    (r"sin\^2\(theta13\)", "pmns_sin2_theta13", np.asarray),
    (r"sin\^2\(theta23\)", "pmns_sin2_theta23", np.asarray),
    (r"delta_cp/deg", "pmns_delta", np.radians),
    (r"log10\(delta_m21\^2/\[ev\^2\]\)", "dm2_21", lambda x: 10**x),
    (r"delta_m3[12l]\^2/\[1e-3_ev\^2\]", "dm2_3l", lambda x: 1e-3 * x),
]


def read_nufit(path: PathLike) -> Dataset:
    """The six one-dimensional curves of a NuFIT release file, plain or packed (xz, gz, bz2).

    Each curve is measured from its own minimum. Its `offset` is the Delta chi^2 of this
    ordering above the best of both.

    Example:
        >>> import diagon_jax as dj
        >>> headings = ["sin^2(theta12)", "sin^2(theta13)", "sin^2(theta23)", "Delta_CP/deg",
        ...             "Log10(Delta_m21^2/[eV^2])", "Delta_m31^2/[1e-3_eV^2]"]
        >>> with open("nufit.txt", "w") as file:
        ...     for heading in headings:
        ...         print(f"# {heading} Delta_chi^2", "0.1 16", "0.3 0", "0.5 16", sep="\\n", file=file)
        >>> round(float(dj.read_nufit("nufit.txt")["pmns_sin2_theta12"].chi2(0.4)), 6)
        4.0
    """
    with Path(path).open("rb") as file:
        start = file.read(5)
    opener = next((f for magic, f in _PACKED.items() if start.startswith(magic)), open)
    try:
        with opener(path, "rb") as raw:
            encoding = encoding_of(raw.read(4)) or "utf-8"
            raw.seek(0)
            text = io.TextIOWrapper(raw, encoding, errors="replace")
            sections = _sections(iter(lambda: text.readline(4096), ""))
        data = {}
        for _, name, convert in _COLUMNS:
            if not sections.get(name):
                raise ValueError(
                    f"it has no one-dimensional table for {name}, so it is cut short or not NuFIT's"
                )
            x, y = np.array(sections[name]).T
            data[name] = Chi2Curve(
                convert(x), y, period=2 * math.pi if name == "pmns_delta" else None
            )
            if (
                not data[name].x[0]
                < data[name].x[data[name].delta_chi2.argmin()]
                < data[name].x[-1]
                and name != "pmns_delta"
            ):
                raise ValueError(
                    f"the table for {name} ends at its lowest point, so it is cut short"
                )
    except (ValueError, EOFError, lzma.LZMAError, zlib.error, OSError) as error:
        raise ValueError(
            f"Cannot read {path}: {error}. Download it again from nu-fit.org."
        ) from None
    source = Source(
        f"NuFIT, www.nu-fit.org, file {Path(path).name}",
        "low energy",
        "three flavours",
        "eV^2, radians",
    )
    return Dataset(data, [source])


def _sections(lines: Iterable[str]) -> dict[str, list[list[float]]]:
    sections: dict[str, list[list[float]]] = {}
    rows, size = None, 0
    for number, line in enumerate(lines, 1):
        size += len(line)
        if size > MAX_CHARACTERS:
            raise ValueError("it unpacks to more than 1 GiB")
        if "chi^2" in line:
            name = _heading(line)
            if name in sections:
                raise ValueError(
                    f"line {number} starts a second table for {name}; give one ordering a file"
                )
            rows = None if name is None else sections.setdefault(name, [])
        elif rows is not None and (cells := line.split("#")[0].replace("\u2212", "-").split()):
            try:
                x, y = map(float, cells)
            except ValueError:
                raise ValueError(
                    f"line {number} should hold two numbers, not {line.strip()!r}"
                ) from None
            rows.append([x, y])
    return sections


def _heading(line: str) -> str | None:
    """The observable of a one-dimensional table, with or without "# T23 projection:"."""
    words = line.lower().rpartition(":")[2].replace("#", " ").split()
    matches = (
        name for pattern, name, _ in _COLUMNS if len(words) == 2 and re.fullmatch(pattern, words[0])
    )
    return next(matches, None)
