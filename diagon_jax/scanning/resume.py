"""Whether a folder may be resumed is decided by what the model does.

A sample of the finished points is computed again: stored rows; points that were left out, which
must be left out again; and each part's witnesses, which are points stored in its footer whether
they were kept or not.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import warn
from diagon_jax.scanning.description import Description, Ranking, Tally
from diagon_jax.scanning.engine import KEPT, Engine
from diagon_jax.scanning.folder import Folder
from diagon_jax.scanning.part import Damaged, Part

MAX_PARTS = 32  # that are sampled
SAMPLE = 2048  # the points of each of the three kinds
COLUMNS_AT_ONCE = 16  # which bounds the memory for checking a part
# A value may differ by this share of itself, plus LENIENCE times its change under the NUDGES.
TOLERANCE = 1e-9
LENIENCE = 100
NUDGES = (1e-14, -2e-14, 3e-14)

Recompute = Callable[[np.ndarray, float], dict[str, np.ndarray]]  # from indices and a nudge
S = TypeVar("S")


def witnesses_per_part(parts: int) -> int:
    return SAMPLE // min(parts, MAX_PARTS * 2)


def sound_parts(folder: Folder, parts: Iterable[int]) -> list[int]:
    """Return the parts that can be read whole. The others will be made again."""
    whole = []
    names = list(folder.scan["columns"])
    for number in sorted(parts):
        try:
            folder.part(number).totals()
            for at in range(0, len(names), COLUMNS_AT_ONCE):
                folder.part(number).read(names[at : at + COLUMNS_AT_ONCE])
            whole.append(number)
        except Damaged as error:
            warn(f"{error.problem} This call makes it again.")
    return whole


class _Sample(NamedTuple):
    part: Part
    rows: pa.Table
    witnesses: pa.Table | None
    left_out: np.ndarray


def _sample(part: Part, count: int) -> _Sample:
    rng = np.random.default_rng(part.span.start)
    index = part.read(["index"])["index"].to_numpy()
    chosen = rng.choice(len(index), min(count, len(index)), replace=False)
    rows = pa.table({name: part.read([name])[name].take(chosen) for name in part.schema.names})
    others = part.span.start + rng.choice(len(part.span), min(count, len(part.span)), replace=False)
    return _Sample(part, rows, part.witnesses(), others[~np.isin(others, index)])


def first_difference(at: Recompute, table: pa.Table) -> str | None:
    """Name a stored value that now comes out otherwise, beyond rounding, if there is one."""
    stored = {name: table[name].to_numpy() for name in table.column_names}
    columns, *nudged = (at(stored["index"], nudge) for nudge in (0.0, *NUDGES))
    for name in [name for name in stored if name in columns]:
        old = stored[name].astype(float)
        new = columns[name].astype(float)
        with np.errstate(invalid="ignore"):
            moved = np.max([abs(other[name].astype(float) - new) for other in nudged], axis=0)
            dtype = stored[name].dtype
            coarse = LENIENCE * np.finfo(dtype).eps if dtype.kind == "f" else 0
            allowed = max(TOLERANCE, coarse) * np.minimum(abs(old), abs(new)) + LENIENCE * moved
            same = (old == new) | (abs(old - new) <= allowed) | (np.isnan(old) & np.isnan(new))
        if not same.all():
            i = same.argmin()
            change = f"was {stored[name][i]} and is now {columns[name][i]}"
            return f"at index {stored['index'][i]}, {name!r} {change}"
    return None


def _rank_to_beat(folder: Folder, best: Ranking) -> float | None:
    """What a point had to lie below, to be stored; None if the folder no longer tells."""
    finished = folder.finished_parts()
    # The rows that beat a point may be those of a part that has since been lost.
    if finished[-1] >= len(finished):
        return None
    ranks = np.zeros(0)
    for number in finished:
        try:
            column = folder.part(number).read([best["by"]]).column(0).to_numpy()
        except Damaged:
            return None
        ranks = np.sort(np.concatenate([ranks, column]))[: best["count"]]
    return ranks[-1] if len(ranks) == best["count"] else np.inf


def _now_kept(engine: Engine, index: np.ndarray, folder: Folder) -> str | None:
    """Name a point that was left out and would now be kept, if there is one.

    With `best`, a point must also be good enough.
    """
    best = folder.scan["best"]
    to_beat = _rank_to_beat(folder, best) if best else np.inf
    if to_beat is None or not len(index):
        return None
    kept = np.ones(len(index), bool)
    for nudge in (0.0, *NUDGES):
        columns = engine.at(index, nudge)
        kept &= columns[KEPT]
        if best and np.isfinite(to_beat):
            kept &= columns[best["by"]] < to_beat - TOLERANCE * abs(to_beat)
    if kept.any():
        return f"the point of index {index[kept.argmax()]} was left out, and is now kept"
    return None


def _samples(folder: Folder, draw: Callable[[Part, int], S]) -> list[S]:
    """Draw samples from parts that are spread evenly over the finished ones."""
    finished = folder.finished_parts()
    chosen = np.linspace(0, len(finished) - 1, min(MAX_PARTS, len(finished))).round().astype(int)
    samples = []
    for i in chosen:
        with contextlib.suppress(Damaged):
            samples.append(draw(folder.part(finished[i]), SAMPLE // len(chosen)))
    return samples


def _changed_behaviour(folder: Folder, samples: list[_Sample], engine: Engine) -> str | None:
    rows = pa.concat_tables(sample.rows for sample in samples)
    tables = [rows.append_column(KEPT, [np.ones(len(rows), bool)])]
    witnesses = [sample.witnesses for sample in samples if sample.witnesses is not None]
    if witnesses:
        tables.append(pa.concat_tables(witnesses))
    problem = _now_kept(engine, np.concatenate([sample.left_out for sample in samples]), folder)
    for table in filter(len, tables):
        problem = first_difference(engine.at, table) or problem
    if problem or witnesses:
        return problem
    return _other_counts(engine, samples[len(samples) // 2].part)


def _other_counts(engine: Engine, part: Part) -> str | None:
    """Say if the counts of a part of version 1, which has no witnesses, have changed.

    Rounding may move a few points.
    """
    old = part.totals()[0]
    new = Tally()
    for piece in engine.run([part.span]):
        new = new.plus(piece.tally)
    moves = [abs(a - b).sum() for a, b in zip(old.counts, new.counts, strict=True)]
    if max([abs(old.failed - new.failed), *moves]) > 2 + 1e-6 * old.scanned:
        return f"the counts of {part.path.name} are now other ones"
    return None


def require_same_scan(folder: Folder, scan: Description, engine: Engine) -> None:
    """Raise unless the folder holds a part of this very scan."""
    require_same(folder, scan, _sample, lambda drawn: _changed_behaviour(folder, drawn, engine))


def require_same(
    folder: Folder,
    scan: Description,
    draw: Callable[[Part, int], S],
    what_changed: Callable[[list[S]], str | None],
) -> None:
    """Raise if the description differs, or what was drawn from the parts has changed."""
    differing = [k for k, x in scan.items() if json.dumps(folder.scan.get(k)) != json.dumps(x)]
    if others := [key for key in differing if key != "model"]:
        raise folder.different(f"it differs in {', '.join(others)}")
    samples = _samples(folder, draw)
    if not samples:
        return
    if problem := what_changed(samples):
        raise folder.different(f"the model, `data` or `keep` has changed, as {problem}")
    if differing:
        warn(
            f"{folder.path} was begun with another model, `data`, `keep` or software version. A "
            f"sample of its points comes out the same, so the {folder.kind.noun} resumes. If you "
            "changed a corner that the sample may have missed, use a new folder."
        )
