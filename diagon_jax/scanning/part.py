"""One Parquet file of a scan's folder: rows, and in the footer their counts and checksums."""

from __future__ import annotations

import base64
import contextlib
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from diagon_jax.common.arrow import pa, pq
from diagon_jax.common.atomic import replacing
from diagon_jax.scanning.description import ChunkResult, Tally

_TALLY, _WITNESSES, _SEAL = (f"diagon_jax.{key}".encode() for key in ("tally", "witnesses", "seal"))
_ROW_GROUP_BYTES = 2**25
_ROW_GROUP_TABLES = 256


class Damaged(ValueError):
    """A part cannot be read. `problem` names the file and its fault, without the advice."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.problem} The call that began the scan makes it again."


def _checksum(column: pa.ChunkedArray, start: int = 0) -> int:
    for chunk in column.chunks:
        if pa.types.is_string(chunk.type):
            start = zlib.crc32("".join(f"{text}\0" for text in chunk.to_pylist()).encode(), start)
        else:
            start = zlib.crc32(chunk.to_numpy(zero_copy_only=False).data, start)
    return start


def _packed(tables: list[pa.Table]) -> bytes:
    sink = pa.BufferOutputStream()
    if tables:
        with pa.ipc.new_stream(sink, tables[0].schema) as stream:
            stream.write_table(pa.concat_tables(tables).combine_chunks())
    return base64.b64encode(zlib.compress(sink.getvalue(), 1))


@dataclass(frozen=True)
class Part:
    path: Path
    span: range
    schema: pa.Schema
    scan: str  # a hash of what decides the scan's rows
    sealed: bool  # whether it must have checksums, as from version 2 on

    def write(self, pieces: Iterable[ChunkResult]) -> None:
        total = Tally()
        waiting = list[pa.Table]()
        witnesses = []
        size = 0
        sums = dict.fromkeys(self.schema.names, 0)

        def flush() -> None:
            table = pa.concat_tables(waiting).combine_chunks()
            sums.update({name: _checksum(table[name], sums[name]) for name in sums})
            writer.write_table(table)
            waiting.clear()

        options = {"use_dictionary": False, "write_page_checksum": True}
        with replacing(self.path) as file, pq.ParquetWriter(file, self.schema, **options) as writer:
            for rows, tally, seen in pieces:
                total = total.plus(tally)
                if seen is not None:
                    witnesses.append(seen)
                if len(rows):
                    waiting.append(rows)
                    size += rows.get_total_buffer_size()
                if size > _ROW_GROUP_BYTES or len(waiting) > _ROW_GROUP_TABLES:
                    flush()
                    size = 0
            if waiting:
                flush()
            footer = {_TALLY: total.encode(), _WITNESSES: _packed(witnesses)}
            seal = {"scan": self.scan, "start": self.span.start, "columns": sums}
            seal["footer"] = zlib.crc32(footer[_TALLY] + footer[_WITNESSES])
            writer.add_key_value_metadata(footer | {_SEAL: json.dumps(seal).encode()})

    def _verified_checksums(self, footer: dict[bytes, bytes]) -> dict[str, int]:
        seal = json.loads(footer[_SEAL])
        if (seal["scan"], seal["start"]) != (self.scan, self.span.start):
            raise ValueError("it belongs to another scan, or has been renamed")
        if seal["footer"] != zlib.crc32(footer[_TALLY] + footer[_WITNESSES]):
            raise ValueError("its counts have changed")
        return {name: seal["columns"][name] for name in self.schema.names}

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[pq.ParquetFile, dict[bytes, bytes], dict[str, int]]]:
        """The file, its footer, and the checksums of its columns."""
        try:
            with pq.ParquetFile(self.path) as file:
                footer = file.metadata.metadata
                sums = {}
                if self.sealed or _SEAL in footer:
                    sums = self._verified_checksums(footer)
                if not file.schema_arrow.equals(self.schema):
                    raise ValueError("it has other columns")
                yield file, footer, sums
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError, zlib.error) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise Damaged(f"{self.path} is damaged ({str(error).strip()[:200]}).") from None

    def totals(self) -> tuple[Tally, int]:
        """Return the part's counts, and its number of rows."""
        with self._opened() as (file, footer, _):
            tally = Tally.decode(footer[_TALLY])
            if tally.scanned != len(self.span):
                raise ValueError("it has another number of points")
            return tally, file.metadata.num_rows

    def read(self, names: list[str]) -> pa.Table:
        with self._opened() as (file, _, sums):
            table = file.read(names).select(names).replace_schema_metadata()
            for name, column in zip(names, table.columns, strict=True):
                if column.null_count or (sums and _checksum(column) != sums[name]):
                    raise ValueError(f"its column {name!r} has changed")
                if name == "index" and len(column):
                    index = column.to_numpy()
                    if index.min() < self.span.start or index.max() >= self.span.stop:
                        raise ValueError("it holds the points of another part")
            return table

    def witnesses(self) -> pa.Table | None:
        with self._opened() as (_, footer, _):
            packed = _WITNESSES in footer and zlib.decompress(base64.b64decode(footer[_WITNESSES]))
            return pa.ipc.open_stream(packed).read_all() if packed else None
