"""The work of `fit_each`: the starts of many entries in one batch, and a row for each entry."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, take
from diagon_jax.common.checks import warn
from diagon_jax.common.cores import core_count
from diagon_jax.common.entries import Columns, named_columns
from diagon_jax.common.types import Json
from diagon_jax.fitting.analysis.hessian import Covariance, covariance_at
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.fitter import Findings, Fitter
from diagon_jax.fitting.multistart.agreement import is_established
from diagon_jax.fitting.multistart.ends import EndPoints, in_shares
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import Search, Starts
from diagon_jax.fitting.report.hints import hints
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.model.linearised import ModelOutputs
from diagon_jax.surveys.entries import Entries
from diagon_jax.surveys.fit_results import real_scalars, table_columns
from diagon_jax.surveys.sharing import for_each_entry
from diagon_jax.surveys.storage import Survey
from diagon_jax.tracing.runtime import Devices, double_precision

# A part has about this many starts, and fewer if the model computes more than `COSTLY` numbers.
STARTS_A_CORE = 1024
STARTS_A_GPU = 2**14
COSTLY = 1e5
CHECKED_A_PART = 32  # the lowest entries, whose best points are tried for the model's warnings
MAX_KEPT_BYTES = 2**28  # of end points; an entry whose ends are not kept is fitted again if asked
BYTES_OF_PYTHON = 2048  # for each kept entry


class _Verdict(NamedTuple):
    t: np.ndarray  # the best point
    chi2: float
    dof: int
    converged: bool
    established: bool
    failed: int


class _Kept(NamedTuple):
    """Findings without what one evaluation of the model gives back."""

    t: np.ndarray
    ends: Starts
    lineages: np.ndarray
    starts: Starts
    search: Search | None

    @staticmethod
    def of(findings: Findings) -> _Kept:
        ends, starts, search = findings
        arrays = jax.tree.map(np.array, (ends.state.t, ends.as_starts(), ends.lineages, starts))
        return _Kept(*arrays, search)  # type: ignore[call-arg]

    def findings(self, engine: Engine, coordinates: np.ndarray | slice) -> Findings:
        minimiser = Minimiser(engine)

        def at(rows: np.ndarray) -> nl2sol.Iterate[np.ndarray]:
            states = minimiser.resume(minimiser.start(self.t[rows][:, coordinates]), 1)
            return nl2sol.without_matrices(states)

        state = joined(*map(at, in_shares(np.arange(len(self.t)), minimiser.space)))
        state = nl2sol.taken_over(state, self.ends.steps, failed=np.isnan(self.ends.chi2))
        return Findings(
            EndPoints(state, self.ends.converged, self.lineages), self.starts, self.search
        )


def _degrees_of_freedom(engine: Engine, t: np.ndarray, jacobian: np.ndarray) -> int:
    """Those of a whole result. The Hessian is needed only if the slopes leave something open."""
    covariance = Covariance.from_jacobian(jacobian[:, ~engine.model.space.discrete])
    if len(covariance.flat) and covariance.root.shape[1] < len(jacobian):
        covariance, _ = covariance_at(engine, t)
    return max(0, len(jacobian) - covariance.root.shape[1])


def _verdict(engine: Engine, findings: Findings, first_start: np.ndarray) -> _Verdict:
    ends, starts, search = findings
    failed = int(np.isnan(starts.chi2).sum())
    if findings.has_failed:
        return _Verdict(first_start, np.inf, len(engine.model.measured), False, False, failed)
    best = ends.best()
    t = ends.state.t[best].copy()
    chi2 = float(ends.state.chi2[best])
    dof = _degrees_of_freedom(engine, t, nl2sol.of_data(ends.state)[1][best])
    converged = bool(ends.converged[best])
    established = is_established(
        chi2, converged, ends.agreeing(), len(starts.chi2), search is not None
    )
    return _Verdict(t, chi2, dof, converged, established, failed)


class FitSurvey(Survey):
    """A fit for each entry. With `keeps_ends`, their ends stay in memory as far as they fit."""

    def __init__(self, entries: Entries, fitter: Fitter, keeps_ends: bool) -> None:
        self.entries = entries
        self._fitter = fitter
        self._model = fitter.engine.model
        self._kept: dict[int, _Kept] = {}
        self._room = MAX_KEPT_BYTES if keeps_ends else 0
        self._hints: set[str] = set()
        devices = Devices()
        starts = STARTS_A_CORE * core_count() if devices.on_cpu else STARTS_A_GPU * devices.count
        starts = int(starts / max(1, fitter.engine.cost / COSTLY))
        starts = len(in_shares(np.arange(max(1, starts)), self._model.space)[0])
        each_process = max(1, entries.count // jax.process_count())
        self.part_size = int(np.clip(starts // len(fitter.t), 1, each_process))

    def _engine_for(self, numbers: np.ndarray) -> Engine:
        """Return the engine for batches whose rows are of these entries."""
        return self._fitter.engine.for_rows(take(self.entries.constants, numbers))

    def _first_ends(self, numbers: np.ndarray) -> EndPoints:
        """Return the ends of all starts of the first entry, then those of the next, and so on."""
        fitter = self._fitter
        if fitter.optax is not None:  # its loop has one set of constants
            models = (self._model.with_space(self.entries.shared_space(i)) for i in numbers)
            return joined(*(fitter.first_ends(fitter.engine.on(x), False) for x in models))
        starts = len(fitter.t)
        shares = in_shares(np.arange(len(numbers) * starts), self._model.space)
        return joined(
            *(fitter.ends_of(self._engine_for(numbers[x // starts]), x % starts) for x in shares)
        )

    def _fit(self, numbers: np.ndarray, bar: tqdm | None) -> list[tuple[_Verdict, _Kept]]:
        fitter = self._fitter
        starts = len(fitter.t)
        first_ends = self._first_ends(numbers)

        def one(row: int, engine: Engine) -> tuple[_Verdict, _Kept]:
            ends = take(first_ends, slice(row * starts, (row + 1) * starts))
            findings = fitter.follow_up(engine, ends, False)
            return _verdict(engine, findings, fitter.t[0]), _Kept.of(findings)

        constants = take(self.entries.constants, numbers)
        on_finished = (lambda _: None) if bar is None else bar.update
        return for_each_entry(fitter.engine, constants, len(numbers), one, on_finished)

    def _columns(self, numbers: np.ndarray, verdicts: Columns, outputs: ModelOutputs) -> Columns:
        names = self._model.space.names
        shared = dict(zip(names, outputs.values.T[: len(names)], strict=True))
        inputs = self.entries.scalars(numbers) | self.entries.coordinates(shared, outputs.params)
        return table_columns(
            verdicts | {"index": numbers}, inputs, real_scalars(outputs.observables)
        )

    def example(self) -> Columns:
        first = np.zeros(1, int)
        verdict = _Verdict(self._fitter.t[0], 0.0, 0, False, False, 0)
        verdicts = {name: np.array([x]) for name, x in verdict._asdict().items()}
        return self._columns(first, verdicts, self._engine_for(first).outputs(verdicts["t"]))

    def rows(self, span: range, bar: tqdm) -> Columns:
        numbers = np.array(span)
        verdicts, kept = zip(*self._fit(numbers, bar), strict=True)
        for number, own in zip(span, kept, strict=True):
            self._room -= own.t.nbytes + own.lineages.nbytes * 6 + BYTES_OF_PYTHON
            if self._room > 0:
                self._kept[number] = own
        columns = dict(
            zip(_Verdict._fields, map(np.array, zip(*verdicts, strict=True)), strict=True)
        )
        outputs = self._engine_for(numbers).outputs(columns["t"])
        for row in np.argsort(columns["chi2"])[:CHECKED_A_PART]:
            if np.isfinite(columns["chi2"][row]):
                self._warn_of(numbers[row], take(outputs, row))
        return self._columns(numbers, columns, outputs)

    def _warn_of(self, number: int, best: ModelOutputs) -> None:
        """Give the warnings of a single fit, for those who only read the table."""
        model = self._model
        measured = {name: item.summary() for name, item in model.measured.items()}
        pulls = dict(zip(measured, best.marginal_pulls, strict=True))
        for hint in hints(measured, pulls, best.observables):
            if hint not in self._hints:
                self._hints.add(hint)
                warn(hint)
        values = model.space.constants | take(self.entries.constants, number) | best.params
        model.run_guards(
            {name: values[name] for name in [*self.entries.space, *self.entries.names]}
        )

    def result(self, number: int) -> FitResult:
        """Return the whole result of an entry, in the space that it has alone."""
        with double_precision():
            kept = self._kept.get(number) or self._fit(np.array([number]), None)[0][1]
            space, coordinates = self.entries.own_space(number)
            model = self._model.with_space(space)
            if self.entries.parameters:
                engine = engine_for(model, len(self._fitter.t))
            else:
                engine = self._fitter.engine.on(model)
            findings = kept.findings(engine, coordinates)
            return self._fitter.report(engine, findings, self._fitter.t[0][coordinates])

    def options(self) -> dict[str, Json]:
        fitter = self._fitter
        return {
            "kind": "fit_each",
            "starts": len(fitter.t),
            # The last digits of a start may differ from one machine to the next.
            "sha256": hashlib.sha256(fitter.t.astype(np.float32).tobytes()).hexdigest(),
            "seed": fitter.seed,
            "generations": fitter.generations,
            "max_steps": fitter.max_steps,
            "optax": fitter.optax is not None,
        }

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self._model.fingerprint().encode())
        for numbers in jax.tree.leaves(self._model.settings):
            digest.update(np.asarray(numbers).tobytes())
        if self._fitter.optax is not None:
            digest.update(self._fitter.optax.fingerprint().encode())
        return digest.hexdigest()

    def trial(self, entries: np.ndarray, points: np.ndarray, nudge: float) -> Columns:
        space = self._model.space
        t = space.random_points(0, points) * (1 + nudge * np.cos(np.arange(space.size)))
        engine = self._engine_for(entries)
        outputs = engine.outputs(t)
        pulls = zip(self._model.measured, outputs.marginal_pulls.T, strict=True)
        columns = {f"pull({name})": values for name, values in pulls}
        columns["chi2"] = engine.linearise(t).chi2
        return named_columns(columns, {}, real_scalars(outputs.observables))
