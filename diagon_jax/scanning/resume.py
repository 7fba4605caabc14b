"""Whether a folder may be resumed is decided by what the model does.

A sample of the finished points is computed again: stored rows; points that were left out, which
must be left out again; and each part's witnesses, which are points stored in its footer whether
they were kept or not.
"""

import contextlib
import json
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from diagon_jax.scanning.description import Description, Tally
from diagon_jax.scanning.engine import KEPT, Engine
from diagon_jax.scanning.folder import Folder
from diagon_jax.scanning.part import Damaged, Part

MOST_PARTS, SAMPLE = 32, 2048  # the points of each of the three kinds
# A value may differ by this share of itself, plus LENIENCE times its change under the NUDGES.
TOLERANCE, LENIENCE, NUDGES = 1e-9, 100, (1e-14, -2e-14, 3e-14)


def witnesses_a_part(parts: int) -> int:
    return SAMPLE // min(parts, MOST_PARTS * 2)


def sound_parts(folder: Folder, parts: Iterable[int]) -> list[int]:
    """Those that are whole. The others will be made again."""
    found, names = [], list(folder.scan["columns"])
    for number in sorted(parts):
        try:
            folder.part(number).totals()
            for at in range(0, len(names), 16):
                folder.part(number).read(names[at : at + 16])
            found.append(number)
        except Damaged as error:
            warnings.warn(
                str(error).replace("The call that began the scan", "This call"), stacklevel=2
            )
    return found


class _Sample(NamedTuple):
    part: Part
    rows: pa.Table
    witnesses: pa.Table | None
    left_out: np.ndarray


def _sample(folder: Folder, number: int, count: int) -> _Sample:
    part, rng = folder.part(number), np.random.default_rng(number)
    index = part.read(["index"])["index"].to_numpy()
    chosen = rng.choice(len(index), min(count, len(index)), replace=False)
    rows = pa.table({name: part.read([name])[name].take(chosen) for name in part.schema.names})
    others = part.span.start + rng.choice(len(part.span), min(count, len(part.span)), replace=False)
    return _Sample(part, rows, part.witnesses(), others[~np.isin(others, index)])


def _first_difference(engine: Engine, stored: dict[str, np.ndarray]) -> str | None:
    found, *nudged = (engine.at(stored["index"], nudge) for nudge in (0.0, *NUDGES))
    for name in [name for name in stored if name in found]:
        old, new = stored[name].astype(float), found[name].astype(float)
        with np.errstate(invalid="ignore"):
            moved = np.max([abs(other[name].astype(float) - new) for other in nudged], axis=0)
            coarse = 100 * np.finfo(x).eps if (x := stored[name].dtype).kind == "f" else 0
            allowed = max(TOLERANCE, coarse) * np.minimum(abs(old), abs(new)) + LENIENCE * moved
            same = (old == new) | (abs(old - new) <= allowed) | (np.isnan(old) & np.isnan(new))
        if not same.all():
            i = same.argmin()
            change = f"was {stored[name][i]} and is now {found[name][i]}"
            return f"at index {stored['index'][i]}, {name!r} {change}"
    return None


def _now_kept(engine: Engine, index: np.ndarray, folder: Folder) -> str | None:
    """For points that were left out. With `best`, those that were not good enough may be kept."""
    kept, best, bar = np.ones(len(index), bool), folder.scan["best"], np.inf
    if best:
        ranks = [np.zeros(0)]
        for number in folder.finished_parts():
            try:
                column = folder.part(number).read([best["by"]]).column(0).to_numpy()
            except Damaged:
                return None
            ranks = [np.sort(np.concatenate([*ranks, column]))[: best["count"]]]
        bar = ranks[0][-1] if len(ranks[0]) == best["count"] else np.inf
        # The rows that beat a point may be those of a part that has since been lost.
        if folder.finished_parts()[-1] >= len(folder.finished_parts()):
            return None
    for nudge in (0.0, *NUDGES) if len(index) else ():
        found = engine.at(index, nudge)
        kept &= found[KEPT]
        if best and np.isfinite(bar):
            kept &= found[best["by"]] < bar - TOLERANCE * abs(bar)
    return (
        f"the point of index {index[kept.argmax()]} was left out, and is now kept"
        if kept.any()
        else None
    )


def _other_counts(engine: Engine, part: Part) -> str | None:
    """For a part of version 1, which has no witnesses. Rounding may move a few points."""
    old, new = part.totals()[0], Tally()
    for piece in engine.run([part.span]):
        new = new.plus(piece.tally)
    moves = [abs(a - b).sum() for a, b in zip(old.counts, new.counts, strict=True)]
    if max([abs(old.failed - new.failed), *moves]) > 2 + 1e-6 * old.scanned:
        return f"the counts of {part.path.name} are now other ones"
    return None


def require_same(folder: Folder, scan: Description, engine: Engine) -> None:
    differing = [k for k, x in scan.items() if json.dumps(folder.scan.get(k)) != json.dumps(x)]
    if others := [key for key in differing if key != "model"]:
        raise folder.different(f"it differs in {', '.join(others)}")
    finished, samples = folder.finished_parts(), []
    chosen = np.linspace(0, len(finished) - 1, min(MOST_PARTS, len(finished))).round().astype(int)
    for i in chosen:
        with contextlib.suppress(Damaged):
            samples.append(_sample(folder, finished[i], SAMPLE // len(chosen)))
    if not samples:
        return
    rows = pa.concat_tables(x.rows for x in samples)
    tables = [rows.append_column(KEPT, [np.ones(len(rows), bool)])]
    witnesses = [x.witnesses for x in samples if x.witnesses is not None]
    tables += [pa.concat_tables(witnesses)] if witnesses else []
    problem = _now_kept(engine, np.concatenate([x.left_out for x in samples]), folder)
    for table in filter(len, tables):
        stored = {name: table[name].to_numpy() for name in table.column_names}
        problem = _first_difference(engine, stored) or problem
    if not (problem or witnesses):
        problem = _other_counts(engine, samples[len(samples) // 2].part)
    if problem:
        raise folder.different(f"the model, `data` or `keep` has changed, as {problem}")
    if differing:
        warnings.warn(
            f"{folder.path} was begun with another model, `data`, `keep` or software version. A "
            "sample of its points comes out the same, so the scan resumes. If you changed a "
            "corner that the sample may have missed, use a new folder.",
            stacklevel=2,
        )
