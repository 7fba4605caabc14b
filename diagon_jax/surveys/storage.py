"""Runs a survey part by part, into memory or into a folder like a scan's."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import numpy as np
from tqdm import tqdm

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import warn
from diagon_jax.common.entries import Columns
from diagon_jax.common.types import Json, PathLike
from diagon_jax.scanning import hosts, resume
from diagon_jax.scanning.description import ChunkResult, Description, Tally, described, schema_of
from diagon_jax.scanning.filling import filled_folder
from diagon_jax.scanning.folder import SURVEY, Folder
from diagon_jax.scanning.part import Part
from diagon_jax.surveys.entries import Entries
from diagon_jax.tracing.runtime import progress_bar

R = TypeVar("R")
Reader = Callable[[list[str] | None], "pa.Table"]  # of these columns, or of all

# A witness is a trial point of an entry. Its index is the entry's times this, plus the point's.
TRIALS = 64


class Survey(abc.ABC):
    """Work that gives one row for each entry.

    Attributes:
        part_size: how many entries are best done together. No row depends on it.
    """

    entries: Entries
    part_size: int

    @abc.abstractmethod
    def example(self) -> Columns:
        """Return columns with the names and types of the real ones, and any values."""

    @abc.abstractmethod
    def rows(self, span: range, bar: tqdm) -> Columns:
        """Do the work for these entries, and move the bar on."""

    @abc.abstractmethod
    def options(self) -> dict[str, Json]:
        """Return all that decides the rows, beside the entries, the space and the model."""

    @abc.abstractmethod
    def fingerprint(self) -> str:
        """Return a hash of the traced model, with its data."""

    @abc.abstractmethod
    def trial(self, entries: np.ndarray, points: np.ndarray, nudge: float) -> Columns:
        """Return what the model does at these trial points, with the parameters nudged."""

    def witnesses_at(self, index: np.ndarray, nudge: float) -> Columns:
        columns = self.trial(index // TRIALS, index % TRIALS, nudge)
        return {"index": index, **{name: x for name, x in columns.items() if name != "index"}}


def _selected(table: pa.Table, names: list[str] | None) -> pa.Table:
    return table if names is None else table.select(names)


def reader_of(table: pa.Table) -> Reader:
    return functools.partial(_selected, table)


def _types(columns: Mapping[str, np.ndarray]) -> dict[str, str]:
    return {name: "str" if x.dtype.kind == "U" else x.dtype.name for name, x in columns.items()}


def _bar(progress: bool | None, done: int, todo: Mapping[int, range]) -> tqdm:
    total = done + sum(map(len, todo.values()))
    show = progress if jax.process_index() == 0 else False
    return progress_bar(show, total=total, initial=done, unit=" entries")


def _to_memory(survey: Survey, progress: bool | None, result: Callable[[Reader], R]) -> R:
    tables = [pa.table(survey.example()).slice(0, 0)]

    def work() -> None:
        todo = hosts.share(survey.entries.count, part_size)
        with _bar(progress, 0, todo) as bar:
            for span in todo.values():
                tables.append(pa.table(survey.rows(span, bar)))

    part_size = hosts.that_of_leader(survey.part_size)
    try:
        hosts.together(work)
    except KeyboardInterrupt as interrupt:
        interrupt.finished = result(reader_of(pa.concat_tables(tables)))  # type: ignore[attr-defined]
        interrupt.add_note(
            f"{sum(map(len, tables)):,} entries were finished. They are this exception's "
            "`finished`; in a notebook, that is sys.last_value.finished."
        )
        raise
    return result(reader_of(hosts.all_rows(pa.concat_tables(tables).combine_chunks())))


def _to_folder(survey: Survey, progress: bool | None, out: PathLike) -> Folder:
    description: Description = {
        "points": survey.entries.count,
        "source": survey.options(),
        "over": survey.entries.identity(),
        "space": described(survey.entries.shared_space()),
        "columns": _types(survey.example()),
        "best": None,
        "histograms": [],
        "model": survey.fingerprint(),
    }

    def what_changed(witnesses: list[pa.Table | None]) -> str | None:
        stored = pa.concat_tables(table for table in witnesses if table is not None)
        return resume.first_difference(survey.witnesses_at, stored)

    def check(folder: Folder) -> None:
        resume.require_same(folder, description, lambda part, _: part.witnesses(), what_changed)

    def write(part: Part, witnesses: int, bar: tqdm) -> None:
        table = pa.table(survey.rows(part.span, bar), schema_of(description))
        first, last = part.span.start * TRIALS, part.span.stop * TRIALS
        index = np.unique(np.random.default_rng(first).integers(first, last, witnesses))
        seen = pa.table(survey.witnesses_at(index, 0.0))
        part.write([ChunkResult(table, Tally(len(part.span)), seen)])

    def work(folder: Folder, finished: list[int], todo: dict[int, range]) -> None:
        witnesses = resume.witnesses_per_part(len(range(0, survey.entries.count, folder.part_size)))
        with _bar(progress, folder.totals(finished)[1], todo) as bar:
            for number in todo:
                write(folder.part(number), min(witnesses, 4 * TRIALS), bar)

    with filled_folder(out, SURVEY, description, survey.part_size, check, work) as folder:
        return folder


def _read(folder: Folder, names: list[str] | None) -> pa.Table:
    return folder.read(folder.finished_parts(), names or list(folder.scan["columns"]))


def run_survey(
    survey: Survey, out: PathLike | None, progress: bool | None, result: Callable[[Reader], R]
) -> R:
    """Do all entries, shared among the processes, and make the result from a reader of the rows."""
    if out is None:
        return _to_memory(survey, progress, result)
    return result(functools.partial(_read, _to_folder(survey, progress, out)))


def load_survey(folder: PathLike) -> pa.Table:
    """Read what `fit_each` or `scan_each` wrote to `out`. It warns if entries are missing.

    Args:
        folder: the path that was given as `out`.

    Returns:
        The Arrow table that the result's `to_table()` gives; `.to_pandas()` converts it.

    Raises:
        FileNotFoundError: if the folder holds no survey.
        ValueError: if it is damaged, or is from a later release.

    Example:
        >>> import diagon_jax as dj
        >>> model, space = lambda p: {"y": p["x"] * p["k"]}, {"x": dj.Uniform(0, 1)}
        >>> _ = dj.scan_each(model, space, over={"k": [1, 2]}, points=5, out="survey")
        >>> dj.load_survey("survey")["k"].to_pylist()
        [1, 2]
    """
    stored = Folder.open(folder, SURVEY)
    table = _read(stored, None)
    if len(table) < stored.scan["points"]:
        warn(
            f"{stored.path} holds only {len(table):,} of {stored.scan['points']:,} entries: the "
            "survey is unfinished, or parts are missing. The call that began it completes it."
        )
    return table
