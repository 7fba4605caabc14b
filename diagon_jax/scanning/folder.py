"""A scan on disk: a manifest, and one Parquet file for each part of the index range.

A part's rows and its counts are one file, which appears by a rename. So a part is whole
or absent, and the files that exist are the whole record of progress. docs/formats.md
describes the format.
"""

from __future__ import annotations

import base64
import contextlib
import json
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from diagon_jax.common.atomic import UNFINISHED, replacing
from diagon_jax.common.types import Json, PathLike

FORMAT, VERSION = "diagon_jax.scan", 1
MANIFEST, CANDIDATES, BEST = "_manifest.json", "_candidates", "best.parquet"
_PART = re.compile(r"part-(\d{12})\.parquet")
_TALLY = "diagon_jax.tally"
_ROW_GROUP_BYTES = 2**25


class Best(TypedDict):
    count: int
    by: str


class Bins(TypedDict):
    columns: list[str]
    edges: list[list[float]]


class Description(TypedDict):
    """Everything that decides the rows. A manifest holds it under "scan"."""

    points: int
    source: dict[str, Json]
    space: list[list[Json]]
    columns: dict[str, str]  # their dtypes
    best: Best | None
    histograms: list[Bins]
    model: NotRequired[str]  # the fingerprint, which only a folder needs


class Tally(NamedTuple):
    scanned: int = 0
    failed: int = 0
    counts: tuple[np.ndarray, ...] = ()  # one flat array a histogram

    def plus(self, other: Tally) -> Tally:
        both = self.counts and other.counts
        counts = (
            tuple(map(np.add, self.counts, other.counts)) if both else self.counts or other.counts
        )
        return Tally(self.scanned + other.scanned, self.failed + other.failed, counts)

    def encode(self) -> bytes:
        packed = [
            base64.b64encode(zlib.compress(x.astype("<i8").tobytes())).decode() for x in self.counts
        ]
        return json.dumps(
            {"scanned": self.scanned, "failed": self.failed, "counts": packed}
        ).encode()

    @staticmethod
    def decode(text: bytes) -> Tally:
        found = json.loads(text)
        counts = (
            np.frombuffer(zlib.decompress(base64.b64decode(x)), "<i8") for x in found["counts"]
        )
        return Tally(found["scanned"], found["failed"], tuple(counts))


def schema_of(scan: Description) -> pa.Schema:
    return pa.schema(
        [(name, pa.from_numpy_dtype(np.dtype(kind))) for name, kind in scan["columns"].items()]
    )


@dataclass(frozen=True)
class Folder:
    path: Path
    scan: Description
    part_size: int

    @staticmethod
    def open(path: PathLike) -> Folder:
        path = Path(path).absolute()
        if not (path / MANIFEST).is_file():
            raise FileNotFoundError(f"{path} holds no scan: it has no {MANIFEST}.")
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            if (manifest["format"], manifest["version"]) == (FORMAT, VERSION):
                schema_of(manifest["scan"])
                return Folder(path, manifest["scan"], int(manifest["part_size"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{path / MANIFEST} is damaged, or is not a scan's manifest."
            ) from None
        raise ValueError(
            f"{path} has the format {manifest['format']}, version {manifest['version']}, and this "
            f"release reads {FORMAT}, version {VERSION}. Upgrade diagon_jax."
        )

    @staticmethod
    def prepare(
        path: PathLike, scan: Description, part_size: int, software: dict[str, str]
    ) -> Folder:
        """Open this scan's folder, or start it. Anything else is refused, and left as it is."""
        path = Path(path).absolute()
        if path.exists() and not path.is_dir():
            raise FileExistsError(f"{path} is a file; `out` must be a new or empty folder.")
        started = (path / MANIFEST).exists()
        for entry in path.iterdir() if path.exists() else ():
            ours = entry.name in (MANIFEST, CANDIDATES, BEST) or _PART.fullmatch(entry.name)
            if not (
                entry.name.startswith(UNFINISHED)
                or (started and (ours or entry.name == ".DS_Store"))
            ):
                raise FileExistsError(
                    f"{path} holds other files, such as {entry.name!r}. Nothing was changed; "
                    "move them, or choose another folder."
                )
        if not started:
            path.mkdir(parents=True, exist_ok=True)
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "part_size": part_size,
                "software": software,
                "scan": scan,
            }
            with replacing(path / MANIFEST) as file:
                file.write(json.dumps(manifest, indent=1).encode())
        folder = Folder.open(path)
        if differing := [
            key for key, x in scan.items() if json.dumps(folder.scan.get(key)) != json.dumps(x)
        ]:
            hint = " (the model, `data` or `keep`, or the version of JAX or diagon_jax)"
            raise FileExistsError(
                f"{path} holds a different scan: it differs in {', '.join(differing)}"
                f"{hint if differing == ['model'] else ''}. Nothing was changed; choose another "
                "folder, or read this one with load_scan."
            )
        return folder

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and clear away what a killed one left half written."""
        with (self.path / MANIFEST).open("rb+") as manifest:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise FileExistsError(
                        f"Another run is writing to {self.path}; wait for it, or stop it."
                    ) from None
                except OSError:
                    pass  # some cluster file systems have no locks
            self._parts.mkdir(exist_ok=True)
            for leftover in list(self.path.rglob(f"{UNFINISHED}*")):
                leftover.unlink()
            yield

    @property
    def _parts(self) -> Path:
        return self.path if self.scan["best"] is None else self.path / CANDIDATES

    def _file(self, part: int) -> Path:
        return self._parts / f"part-{part:012d}.parquet"

    def finished_parts(self) -> list[int]:
        names = os.listdir(self._parts) if self._parts.is_dir() else []
        return sorted(int(match[1]) for match in map(_PART.fullmatch, names) if match)

    def write_part(self, part: int, pieces: Iterable[tuple[pa.Table, Tally]]) -> None:
        total, waiting, size = Tally(), [], 0
        with (
            replacing(self._file(part)) as file,
            pq.ParquetWriter(file, schema_of(self.scan), use_dictionary=False) as writer,
        ):
            for table, tally in pieces:
                total, size = total.plus(tally), size + table.nbytes
                if len(table):
                    waiting.append(table)
                if size > _ROW_GROUP_BYTES or len(waiting) > 256:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting, size = [], 0
            if waiting:
                writer.write_table(pa.concat_tables(waiting))
            writer.add_key_value_metadata({_TALLY: total.encode()})

    def write_best(self, table: pa.Table) -> None:
        if not (self.path / BEST).exists():
            with replacing(self.path / BEST) as file:
                pq.write_table(table, file)

    def totals(self, parts: Iterable[int]) -> tuple[Tally, int]:
        """The counts of these parts, and their number of rows."""
        total, rows = Tally(), 0
        for path in map(self._file, parts):
            try:
                footer = pq.read_metadata(path)
                total, rows = (
                    total.plus(Tally.decode(footer.metadata[_TALLY.encode()])),
                    rows + footer.num_rows,
                )
            except (pa.ArrowException, KeyError, TypeError, ValueError):
                raise ValueError(
                    f"{path} is damaged. Delete it and run the scan again, which remakes it."
                ) from None
        return total, rows

    def read(self, parts: Iterable[int], names: list[str]) -> pa.Table:
        tables = [schema_of(self.scan).empty_table().select(names)]
        for part in parts:
            with pq.ParquetFile(self._file(part)) as file:
                tables.append(file.read(names).select(names).replace_schema_metadata())
        return pa.concat_tables(tables)
