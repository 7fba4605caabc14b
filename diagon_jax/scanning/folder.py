"""A scan on disk: a manifest, and one Parquet file for each part of the index range.

A part's rows and its counts are one file, which appears by a rename. So a part is whole
or absent, and the files that exist are the whole record of progress. docs/formats.md
describes the format.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from diagon_jax.common.arrow import pa, pq
from diagon_jax.common.atomic import UNFINISHED, make_folder, replacing
from diagon_jax.common.types import PathLike
from diagon_jax.scanning.description import Description, Tally, schema_of
from diagon_jax.scanning.part import Part

FORMAT = "diagon_jax.scan"
VERSION = 2
MANIFEST = "_manifest.json"
CANDIDATES = "_candidates"
BEST = "best.parquet"
_PART = re.compile(r"part-(\d{12})\.parquet")
# What file systems and desktops leave in a folder that looks empty.
_STRAYS = (UNFINISHED, ".nfs", ".fuse_hidden", ".DS_Store", "._", ".ipynb_checkpoints")


@dataclass(frozen=True)
class Folder:
    path: Path
    scan: Description
    part_size: int
    version: int

    @staticmethod
    def open(path: PathLike) -> Folder:
        path = Path(path).expanduser().absolute()
        if not (path / MANIFEST).is_file():
            raise FileNotFoundError(f"{path} holds no scan: it has no {MANIFEST}.")
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            if manifest["format"] == FORMAT and manifest["version"] in range(1, VERSION + 1):
                schema_of(manifest["scan"])
                return Folder(
                    path, manifest["scan"], int(manifest["part_size"]), manifest["version"]
                )
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{path / MANIFEST} is damaged, or is not a scan's manifest."
            ) from None
        raise ValueError(
            f"{path} has the format {manifest['format']}, version {manifest['version']}, and this "
            f"release reads {FORMAT}, versions 1 to {VERSION}. Upgrade diagon_jax."
        )

    @staticmethod
    def prepare(
        path: PathLike, scan: Description, part_size: int, software: dict[str, str]
    ) -> Folder:
        """Open a scan's folder, or start one. Anything else is refused, and left as it is."""
        path = Path(path).expanduser().absolute()
        if path.exists() and not path.is_dir():
            raise FileExistsError(f"{path} is a file; `out` must be a new or empty folder.")
        entries = list(path.iterdir()) if path.exists() else []
        started = (path / MANIFEST).exists()
        for entry in entries:
            ours = entry.name in (MANIFEST, CANDIDATES, BEST) or _PART.fullmatch(entry.name)
            if not (entry.name.startswith("." if started else _STRAYS) or (started and ours)):
                raise FileExistsError(
                    f"{path} holds other files, such as {entry.name!r}. Nothing was changed; "
                    "move them, or choose another folder."
                )
        if not started:
            make_folder(path)
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "part_size": part_size,
                "software": software,
                "scan": scan,
            }
            with replacing(path / MANIFEST, unless_there=True) as file:
                file.write(json.dumps(manifest, indent=1).encode())
        return Folder.open(path)

    def different(self, how: str) -> FileExistsError:
        return FileExistsError(
            f"{self.path} holds a different scan: {how}. Nothing was changed; choose another "
            "folder, or read this one with load_scan."
        )

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out."""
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
            yield

    def tidy(self) -> None:
        """Clear away what a killed run left half written."""
        make_folder(self._parts)
        for leftover in list(self.path.rglob(f"{UNFINISHED}*")):
            leftover.unlink(missing_ok=True)

    @property
    def _parts(self) -> Path:
        return self.path if self.scan["best"] is None else self.path / CANDIDATES

    @functools.cached_property
    def _identity(self) -> str:
        text = json.dumps([self.scan, self.part_size], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @functools.cached_property
    def _schema(self) -> pa.Schema:
        return schema_of(self.scan)

    def part(self, number: int) -> Part:
        span = range(self.scan["points"])[number * self.part_size : (number + 1) * self.part_size]
        path = self._parts / f"part-{number:012d}.parquet"
        return Part(path, span, self._schema, self._identity, sealed=self.version > 1)

    def finished_parts(self) -> list[int]:
        names = os.listdir(self._parts) if self._parts.is_dir() else []
        return sorted(int(match[1]) for match in map(_PART.fullmatch, names) if match)

    def write_best(self, table: pa.Table) -> None:
        with contextlib.suppress(OSError, pa.ArrowException):
            if pq.read_table(self.path / BEST).equals(table):
                return
        with replacing(self.path / BEST) as file:
            pq.write_table(table, file, write_page_checksum=True)

    def totals(self, parts: Iterable[int]) -> tuple[Tally, int]:
        """The counts of these parts, and their number of rows."""
        total = Tally()
        rows = 0
        for number in parts:
            tally, count = self.part(number).totals()
            total = total.plus(tally)
            rows = rows + count
        return total, rows

    def read(self, parts: Iterable[int], names: list[str]) -> pa.Table:
        empty = self._schema.empty_table().select(names)
        return pa.concat_tables([empty, *(self.part(number).read(names) for number in parts)])
