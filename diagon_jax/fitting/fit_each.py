"""One model, fitted for each of many values of its constants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import warn
from diagon_jax.common.types import Numbers
from diagon_jax.fitting.fit import Fitter, StartingPoints
from diagon_jax.fitting.report.hints import why_all_failed
from diagon_jax.fitting.result import FitResult
from diagon_jax.model.measurements.datasets import Data
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.constants import Given
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.parameters.space import Space
from diagon_jax.model.prediction import Predict
from diagon_jax.tracing.runtime import double_precision, progress_bar

if TYPE_CHECKING:
    import optax


def _scalars(values: Mapping[str, object]) -> dict[str, float]:
    return {name: value for name, value in values.items() if isinstance(value, float | int)}


class FitResults(Sequence[FitResult]):
    """What `fit_each` returns: the fits, in the order of the entries."""

    def __init__(self, fits: Sequence[FitResult], over: Sequence[str]) -> None:
        self._fits = list(fits)
        self._over = list(over)

    def __len__(self) -> int:
        return len(self._fits)

    @overload
    def __getitem__(self, index: int) -> FitResult: ...
    @overload
    def __getitem__(self, index: slice) -> FitResults: ...
    def __getitem__(self, index: int | slice) -> FitResult | FitResults:
        if isinstance(index, slice):
            return FitResults(self._fits[index], self._over)
        return self._fits[index]

    def __repr__(self) -> str:
        rows = (
            f"{i:5}  {x.chi2:10.4g}  {x.dof:3}{'' if x.converged else '  NOT converged'}"
            for i, x in enumerate(self)
        )
        return "\n".join(["index        chi2  dof", *rows])

    def to_table(self) -> pa.Table:
        """A row a fit: its verdict, scalar constants of `over`, coordinates and observables."""
        rows = []
        for i, fit in enumerate(self):
            row: dict[str, float] = {
                "index": i,
                "chi2": fit.chi2,
                "dof": fit.dof,
                "converged": fit.converged,
            }
            observables = _scalars(fit.observables)
            constants = _scalars({name: fit.params[name] for name in self._over})
            for name, value in (constants | fit.coordinates).items():
                is_taken = name in row or name in observables
                row[f"param({name})" if is_taken else name] = value
            for name, value in observables.items():
                row[f"observable({name})" if name in row else name] = value
            rows.append(row)
        return pa.Table.from_pylist(rows)


def fit_each(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data,
    over: Mapping[str, Numbers],
    *,
    starts: StartingPoints = 256,
    seed: int = 0,
    generations: int | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
) -> FitResults:
    """One fit for each entry along the leading axis of the arrays in `over`, compiled once.

    Args:
        predict: the model, as for `fit`. It finds the entry beside its parameters, under its name.
        space: as for `fit`.
        data: as for `fit`.
        over: arrays of constants, with one leading axis of one length.
        starts: as for `fit`.
        seed: as for `fit`.
        generations: as for `fit`.
        optimizer: as for `fit`.
        max_steps: as for `fit`.
        progress: as for `fit`.

    Returns:
        A sequence of `FitResult`, with `to_table()`. An entry at which the model is never finite,
        as with a singular texture, warns and has `chi2 = inf`.

    Raises:
        ValueError: if the arrays differ in length, or a name is also a parameter; and as `fit`.

    Example:
        >>> import diagon_jax as dj
        >>> model, space = lambda p: {"y": p["x"] ** p["n"]}, {"x": dj.Uniform(0, 99)}
        >>> fits = dj.fit_each(model, space, {"y": dj.Gaussian(64, 1)}, over={"n": [1, 2, 3]})
        >>> [round(best.params["x"], 6) for best in fits]
        [64.0, 8.0, 4.0]
    """
    entries = _entries(over)
    with double_precision():
        given = Space(space)
        if free := [name for name in over if name in space and name not in given.constants]:
            raise ValueError(f"{free[0]!r} is both a parameter and in `over`; keep one.")
        model = Model(predict, {**space, **entries[0]}, data)
        model.require_no_overflow([{k: x.value for k, x in entry.items()} for entry in entries])
        fitter = Fitter(model, starts, seed, generations, optimizer, max_steps)
        fits = []
        with progress_bar(progress, total=len(entries), unit=" fits") as bar:
            for entry in entries:
                fits.append(fitter.run(model.with_space({**space, **entry}), False))
                bar.update()
    if failed := [i for i, result in enumerate(fits) if np.isinf(result.chi2)]:
        why = why_all_failed(fits[failed[0]])
        if len(failed) == len(fits):
            raise ValueError(why)
        warn(f"The entries {failed} of `over` have chi2 = inf. For the first: {why}")
    return FitResults(fits, list(over))


def _entries(over: Mapping[str, Numbers]) -> list[dict[str, Given]]:
    if not isinstance(over, Mapping) or not over:
        raise TypeError('`over` must be a dict of arrays, such as {"mask": masks}.')
    try:
        arrays = {name: np.asarray(x) for name, x in over.items()}
    except ValueError:
        raise ValueError(
            "The entries of each array in `over` must have one shape; pad them."
        ) from None
    lengths = {name: len(x) if x.ndim else 0 for name, x in arrays.items()}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        raise ValueError(
            f"The arrays in `over` need one leading axis of one length, not {lengths}."
        )
    return [{k: Given(x[i]) for k, x in arrays.items()} for i in range(min(lengths.values()))]
