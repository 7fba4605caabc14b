"""What decides a scan's rows, and what is counted beside them."""

from __future__ import annotations

import base64
import json
import zlib
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.types import Json
from diagon_jax.model.parameters.space import Space


class Ranking(TypedDict):
    """Keep only the `count` rows that are lowest in the column `by`."""

    count: int
    by: str


class Bins(TypedDict):
    columns: list[str]
    edges: list[list[float]]


class Description(TypedDict):
    """Everything that decides the rows. A manifest holds it under "scan"."""

    points: int
    source: dict[str, Json]
    over: NotRequired[dict[str, Json]]  # the entries of a survey, which has a row for each
    space: list[list[Json]]
    columns: dict[str, str]  # their dtypes
    best: Ranking | None
    max_chi2: NotRequired[float | None]
    histograms: list[Bins]
    model: NotRequired[str]  # the fingerprint, which only a folder needs


class Tally(NamedTuple):
    """What is counted of all points, kept or not."""

    scanned: int = 0
    failed: int = 0
    counts: tuple[np.ndarray, ...] = ()  # one flat array a histogram

    def plus(self, other: Tally) -> Tally:
        counts = self.counts or other.counts
        if self.counts and other.counts:
            counts = tuple(map(np.add, self.counts, other.counts))
        return Tally(self.scanned + other.scanned, self.failed + other.failed, counts)

    def encode(self) -> bytes:
        packed = [
            base64.b64encode(zlib.compress(x.astype("<i8").tobytes(), 1)).decode()
            for x in self.counts
        ]
        return json.dumps(
            {"scanned": self.scanned, "failed": self.failed, "counts": packed}
        ).encode()

    @staticmethod
    def decode(text: bytes) -> Tally:
        fields = json.loads(text)
        counts = (
            np.frombuffer(zlib.decompress(base64.b64decode(x)), "<i8") for x in fields["counts"]
        )
        return Tally(fields["scanned"], fields["failed"], tuple(counts))


class ChunkResult(NamedTuple):
    """What some consecutive points gave."""

    rows: pa.Table
    tally: Tally
    witnesses: pa.Table | None = None  # a few of the points, kept or not; see resume.py


def described(space: Space) -> list[list[Json]]:
    return [[x.name, x.scale, x.low, x.high, *x.choices] for x in space.coordinates]


def schema_of(scan: Description) -> pa.Schema:
    return pa.schema(
        [(name, pa.from_numpy_dtype(np.dtype(kind))) for name, kind in scan["columns"].items()]
    )
