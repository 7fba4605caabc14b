"""NuFIT's release files of Delta chi^2."""

import io
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from diagon_jax.common.types import PathLike
from diagon_jax.model.measurements.curves import Chi2Curve
from diagon_jax.model.measurements.datasets import Dataset, Key, Source
from diagon_jax.model.measurements.surfaces import Chi2Surface
from diagon_jax.readers import packing
from diagon_jax.readers.text.lines import at_line, encoding_of

MAX_CHARACTERS = 2**30
LONGEST_LINE = 4096
TURN = 360  # in degrees
ROUNDING = 1e-9
PLANE = ["pmns_sin2_theta23", "pmns_delta"]
# A column's heading, its observable, and the way from its unit to ours.
_COLUMNS: list[tuple[str, str, Callable[[np.ndarray], np.ndarray]]] = [
    (r"sin\^2\(theta12\)", "pmns_sin2_theta12", np.asarray),
    (r"sin\^2\(theta13\)", "pmns_sin2_theta13", np.asarray),
    (r"sin\^2\(theta23\)", "pmns_sin2_theta23", np.asarray),
    (r"delta_cp/deg", "pmns_delta", np.radians),
    (r"log10\(delta_m21\^2/\[ev\^2\]\)", "dm2_21", lambda x: 10**x),
    (r"delta_m3[12l]\^2/\[1e-3_ev\^2\]", "dm2_3l", lambda x: 1e-3 * x),
]


@dataclass
class _Projection:
    """A table of Delta chi^2, minimised over all observables but those of its `names`."""

    names: list[str | None]
    rows: list[list[float]] = field(default_factory=list)  # if it is one that we use
    last: str = ""  # its last row
    closed: bool = False  # by an empty line, or another table


def read_nufit(path: PathLike, *, correlated: bool = False) -> Dataset:
    r"""The six one-dimensional curves of a NuFIT release file, plain or packed.

    Each curve is measured from its own minimum. Its `offset` is the Delta chi^2 of this
    ordering above the best of both.

    Args:
        path: the file of one ordering, as nu-fit.org has it.
        correlated: whether the table of theta23 and delta, under the pair of their names, takes the
            place of their two curves.

    Returns:
        A `Dataset` with the keys of `data.nufit`, in eV^2 and radians.

    Raises:
        ValueError: if the file is damaged, cut short, or not NuFIT's.

    Example:
        >>> import diagon_jax as dj
        >>> headings = ["sin^2(theta12)", "sin^2(theta13)", "sin^2(theta23)", "Delta_CP/deg",
        ...             "Log10(Delta_m21^2/[eV^2])", "Delta_m31^2/[1e-3_eV^2]"]
        >>> with open("nufit.txt", "w") as file:
        ...     for heading in headings:
        ...         print(f"# {heading} Delta_chi^2\n0.1 16\n0.3 0\n0.5 16", file=file)
        >>> round(float(dj.read_nufit("nufit.txt")["pmns_sin2_theta12"].chi2(0.4)), 6)
        4.0
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            with packing.unpacked(file) as raw:
                start = packing.peek(raw, 4)
                if start.startswith(packing.ZIP):
                    raise ValueError("the archive holds several files; unpack it, and name one")
                text = io.TextIOWrapper(raw, encoding_of(start) or "utf-8", errors="replace")
                tables = _tables(iter(lambda: text.readline(LONGEST_LINE), ""))
            data: dict[Key, Chi2Curve | Chi2Surface] = {
                name: _curve(tables, name, convert) for _, name, convert in _COLUMNS
            }
            if correlated:
                data = {name: curve for name, curve in data.items() if name not in PLANE}
                data[tuple(PLANE)] = _surface(tables)
        except (ValueError, *packing.DAMAGE) as error:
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


def _curve(
    tables: list[_Projection], name: str, convert: Callable[[np.ndarray], np.ndarray]
) -> Chi2Curve:
    table = next((table for table in tables if table.names == [name] and table.rows), None)
    if table is None:
        raise ValueError(
            f"it has no one-dimensional table for {name}, so it is cut short or not NuFIT's"
        )
    x, y = np.array(table.rows).T
    if not table.closed and _ends_early(table, tables):
        raise ValueError(f"the table for {name} is cut short (a whole one ends in an empty line)")
    if name != "pmns_delta":
        if not x.min() < x[y.argmin()] < x.max():
            raise ValueError(f"the table for {name} ends at its lowest point, so it is cut short")
        return Chi2Curve(convert(x), y)
    turn = x <= x.min() + TURN + ROUNDING  # releases before 5.0 repeat half a turn
    return Chi2Curve(convert(x[turn]), y[turn], period=2 * math.pi)


def _surface(tables: list[_Projection]) -> Chi2Surface:
    table = next((table for table in tables if table.names == PLANE and table.rows), None)
    if table is None:
        raise ValueError("it has no table of theta23 and delta, which `correlated` needs")
    rows = np.array(table.rows)
    rows = rows[rows[:, 1] <= rows[:, 1].min() + TURN + ROUNDING]
    squared_sines, i = np.unique(rows[:, 0], return_inverse=True)
    degrees, j = np.unique(rows[:, 1], return_inverse=True)
    count = len(squared_sines) * len(degrees)
    if len(rows) != count or len(np.unique(i * len(degrees) + j)) != count:
        raise ValueError("the table of theta23 and delta is no whole grid, so it is cut short")
    chi2 = np.empty((len(squared_sines), len(degrees)))
    chi2[i, j] = rows[:, 2]
    return Chi2Surface(squared_sines, np.radians(degrees), chi2, period=(None, math.tau))


def _ends_early(table: _Projection, tables: list[_Projection]) -> bool:
    """Whether the file's last table stops before the others show that it should."""
    x, y = np.array(table.rows).T
    for other in tables:
        ends = dict(zip(other.names, other.last.split(), strict=False))
        if x[-1] < float(ends.get(table.names[0], "-inf")) - ROUNDING:
            return True
    if not table.last.endswith("\n") and len(y) > 2 and y[-1] < y[-2] > y[-3]:
        return True  # a number has lost digits
    if table.names == ["pmns_delta"]:
        return bool(np.ptp(x) + abs(np.diff(x)).max(initial=0) < TURN - ROUNDING)
    return bool(y[-1] - y.min() < 0.999 * min(y[0] - y.min(), 25))


def _tables(lines: Iterable[str]) -> list[_Projection]:
    tables = [_Projection([])]
    size = 0
    seen: set[str | None] = set()
    for number, line in enumerate(lines, 1):
        size += len(line)
        if size > MAX_CHARACTERS:
            raise ValueError("it unpacks to more than 1 GiB")
        table = tables[-1]
        if "chi^2" in line and (names := _heading(line)):
            if len(names) == 1 and names[0] in seen:
                raise at_line(number, f"a second table for {names[0]}; give one ordering a file")
            seen.update(name for name in names if name and len(names) == 1)
            table.closed = True
            tables.append(_Projection(names))
        elif line.isspace():
            table.closed = table.closed or line.endswith("\n")
        elif content := line.partition("#")[0].replace("\u2212", "-").strip():
            table.closed = False
            table.last = content + line[-1]
            if table.names == PLANE or (len(table.names) == 1 and table.names[0]):
                table.rows.append(_row(content, len(table.names) + 1, number))
    return tables


def _row(content: str, count: int, line_number: int) -> list[float]:
    try:
        row = [float(word) for word in content.split()]
    except ValueError:
        row = []
    if len(row) != count:
        raise at_line(line_number, f"expected {count} numbers, not {content[:60]!r}")
    return row


def _heading(line: str) -> list[str | None]:
    """The observables of a table, with or without "# T23 projection:". A comment has none."""
    *words, last = line.lower().rpartition(":")[2].replace("#", " ").split() or [""]
    if "chi^2" not in last or not all("(" in word or "/" in word for word in words):
        return []
    return [
        next((name for pattern, name, _ in _COLUMNS if re.fullmatch(pattern, word)), None)
        for word in words
    ]
