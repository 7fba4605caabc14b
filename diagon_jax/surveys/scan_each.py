"""`scan_each`: one model, scanned for each of many textures or sets of constants."""

from __future__ import annotations

from collections.abc import Mapping

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import warn, whole
from diagon_jax.common.types import Numbers, PathLike
from diagon_jax.model.measurements.datasets import Data, Dataset
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.parameters.space import Space
from diagon_jax.model.prediction import Predict
from diagon_jax.scanning import hosts
from diagon_jax.scanning.points import Grid, choose_points
from diagon_jax.scanning.rows import Keep, RowFunction
from diagon_jax.scanning.scan import checked_cut, checked_keep
from diagon_jax.surveys.entries import Over, entries_of
from diagon_jax.surveys.scans import COUNTS, EntryPoints, ScanSurvey
from diagon_jax.surveys.storage import Reader, run_survey
from diagon_jax.tracing.runtime import double_precision


class ScanCounts:
    """What `scan_each` returns: for each entry, how many of its points were kept."""

    def __init__(self, read: Reader) -> None:
        self._read = read

    def to_table(self) -> pa.Table:
        """A row for each entry.

        Returns:
            An Arrow table with `index`, the scalars of `over`, and the numbers of points that were
            `scanned`, that `failed` with NaN, and that were `kept`. With data it has the least
            `chi2` of all points. A dict of tests adds a count under each name.
        """
        return self._read(None)

    def __len__(self) -> int:
        return len(self._read(["index"]))

    def _total(self, name: str) -> int:
        return int(self._read([name])[name].to_numpy().sum())

    def __repr__(self) -> str:
        counts = f"{self._total('kept'):,} kept, {self._total('failed'):,} gave NaN"
        summary = f"Scans of {len(self):,} entries, {self._total('scanned'):,} points: {counts}."
        return f"{summary}\nColumns: {', '.join(self.to_table().column_names)}"


def scan_each(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data | None = None,
    *,
    over: Over,
    points: int | Grid | Mapping[str, Numbers],
    seed: int = 0,
    keep: Keep | Mapping[str, Keep] = True,
    max_chi2: float | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> ScanCounts:
    """Evaluate a model on the same points for each entry of `over`, and count those that pass.

    Only the counts leave the devices. For the rows of one entry, use `scan` with the same seed.

    Args:
        predict: the model, as for `fit_each`.
        space: as for `fit_each`.
        data: as for `scan`.
        over: as for `fit_each`.
        points: as for `scan`, for each entry.
        seed: as for `scan`.
        keep: as for `scan`; or a dict of such tests, each of which gets a count of its own. A
            point is then `kept` if it passes all.
        max_chi2: a point above this is not kept, and passes no test.
        out: a folder to write the table to. The same call resumes an interrupted survey.
        progress: as for `scan`.

    Returns:
        An object whose `to_table()` has a row for each entry.

    Raises:
        ValueError: if a test has the name of another column; and as `scan` and `fit_each`.
        FileExistsError: if `out` holds other files, or another survey.
        KeyboardInterrupt: without `out`, its attribute `finished` has the entries that were done.

    Example:
        >>> import diagon_jax as dj
        >>> model, space = lambda p: {"y": p["x"] ** p["n"]}, {"x": dj.Uniform(0, 1)}
        >>> scans = dj.scan_each(model, space, over={"n": [1, 2]}, points=dj.Grid(10),
        ...                      keep=lambda row: row["y"] < 0.25)
        >>> scans.to_table()["kept"].to_pylist()
        [3, 5]
    """
    tests = {name: checked_keep(x) for name, x in keep.items()} if isinstance(keep, Mapping) else {}
    if taken := [name for name in tests if name in COUNTS or not isinstance(name, str)]:
        raise ValueError(f"A test cannot be called {taken[0]!r}; use text other than {COUNTS}.")
    max_chi2 = checked_cut(max_chi2, data)

    def set_up() -> ScanSurvey:
        entries = entries_of(space, over)
        if entries.parameters and isinstance(points, Mapping):
            raise TypeError("Textures have different parameters, so `points` cannot be arrays.")
        shared = Space({**entries.space, **entries.parameters})
        source = EntryPoints(choose_points(shared, points, whole(seed, "seed", 0)), entries)
        rows = RowFunction(
            predict,
            source,
            Dataset(data) if data else None,
            keep=True if isinstance(keep, Mapping) else checked_keep(keep),
            columns=None,
            binning={},
            also=["chi2"],
            max_chi2=max_chi2,
            tests=list(tests.values()),
        )
        return ScanSurvey(entries, rows, list(tests))

    with double_precision():
        scans = run_survey(hosts.together(set_up), out, progress, ScanCounts)
    if failed := scans._total("failed"):
        warn(f"{failed:,} points gave NaN; the column `failed` counts them.", RuntimeWarning)
    return scans
