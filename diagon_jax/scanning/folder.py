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
from typing import NamedTuple

from diagon_jax.common.arrow import pa, pq
from diagon_jax.common.atomic import UNFINISHED, make_folder, replacing
from diagon_jax.common.types import PathLike
from diagon_jax.scanning.description import Description, Tally, schema_of
from diagon_jax.scanning.part import Part


class Format(NamedTuple):
    """A kind of folder."""

    noun: str
    version: int  # the present one
    sealed_from: int  # the first version whose parts have checksums

    @property
    def name(self) -> str:
        return f"diagon_jax.{self.noun}"


SCAN = Format("scan", version=2, sealed_from=2)
SURVEY = Format("survey", version=1, sealed_from=1)
MANIFEST = "_manifest.json"
CANDIDATES = "_candidates"
BEST = "best.parquet"
_PART = re.compile(r"part-(\d{12})\.parquet")
# What file systems and desktops leave in a folder that looks empty.
_STRAYS = (UNFINISHED, ".nfs", ".fuse_hidden", ".DS_Store", "._", ".ipynb_checkpoints")


class _OtherKind(ValueError):
    """The folder holds a survey where a scan is expected, or the reverse."""


@dataclass(frozen=True)
class Folder:
    path: Path
    scan: Description
    part_size: int
    version: int
    kind: Format

    @staticmethod
    def open(path: PathLike, kind: Format = SCAN) -> Folder:
        path = Path(path).expanduser().absolute()
        if not (path / MANIFEST).is_file():
            raise FileNotFoundError(f"{path} holds no {kind.noun}: it has no {MANIFEST}.")
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            name, version = manifest["format"], manifest["version"]
            if name == kind.name and version in range(1, kind.version + 1):
                schema_of(manifest["scan"])
                return Folder(path, manifest["scan"], int(manifest["part_size"]), version, kind)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{path / MANIFEST} is damaged, or is not a {kind.noun}'s manifest."
            ) from None
        other = SURVEY if kind is SCAN else SCAN
        if name == other.name:
            raise _OtherKind(f"{path} holds a {other.noun}, which load_{other.noun} reads.")
        raise ValueError(
            f"{path} has the format {name}, version {version}, and this release reads "
            f"{kind.name}, versions 1 to {kind.version}. Upgrade diagon_jax."
        )

    @staticmethod
    def prepare(
        path: PathLike,
        scan: Description,
        part_size: int,
        software: dict[str, str],
        kind: Format = SCAN,
    ) -> Folder:
        """Open a folder of this kind, or start one. Anything else is refused, and left as it is."""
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
                "format": kind.name,
                "version": kind.version,
                "part_size": part_size,
                "software": software,
                "scan": scan,
            }
            with replacing(path / MANIFEST, unless_there=True) as file:
                file.write(json.dumps(manifest, indent=1).encode())
        try:
            return Folder.open(path, kind)
        except _OtherKind as error:
            raise FileExistsError(f"{error} Nothing was changed; choose another folder.") from None

    def different(self, how: str) -> FileExistsError:
        return FileExistsError(
            f"{self.path} holds a different {self.kind.noun}: {how}. Nothing was changed; choose "
            f"another folder, or read this one with load_{self.kind.noun}."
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
        return Part(
            path, span, self._schema, self._identity, sealed=self.version >= self.kind.sealed_from
        )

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
