"""Lets the fits of many entries share one engine, so that their starts fill its batches.

Each fit runs the same code as a single one, on a thread of its own. What it asks of its engine goes
into a queue. The calling thread joins all the requests that are waiting, and answers them by one
call. No row of a batch depends on another, so it does not matter which requests meet.
"""

import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, NoReturn, TypeVar, cast

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, take
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.fitting.solvers.penalties import Penalties
from diagon_jax.model.evaluator import PullsAndJacobian

R = TypeVar("R")

MAX_THREADS = 64
POLLING_SECONDS = 0.2


class _Request(NamedTuple):
    method: str
    arguments: tuple  # batches with the same rows
    entries: np.ndarray  # that of each row
    answer: Future[object]


class _EngineOfEntry(Engine):
    """Stands in for the engine of one entry. It offers what the optimiser and a rank need."""

    def __init__(
        self,
        engine: Engine,
        entry: int,
        send: Callable[[_Request], None],
        stopped: threading.Event,
    ) -> None:
        self.model = engine.model
        self._entry = entry
        self._send = send
        self._stopped = stopped

    def _ask(self, method: str, rows: int, *arguments: object) -> object:
        answer: Future[object] = Future()
        self._send(_Request(method, arguments, np.full(rows, self._entry), answer))
        while wait([answer], POLLING_SECONDS).not_done:
            if self._stopped.is_set():
                raise CancelledError
        return answer.result()

    def advance(
        self,
        states: Iterate[np.ndarray],
        max_steps: int | np.ndarray,
        held_by: Penalties[np.ndarray] | None = None,
        bar: tqdm | None = None,
    ) -> Iterate[np.ndarray]:
        assert held_by is None
        rows = len(states.t)
        if not rows:
            return states
        return cast(Iterate, self._ask("advance", rows, states, np.full(rows, max_steps)))

    def linearise(self, t: np.ndarray) -> PullsAndJacobian:
        return cast(PullsAndJacobian, self._ask("linearise", len(t), t))

    def _not_shared(self, _: object) -> NoReturn:
        raise NotImplementedError

    pulls = outputs = slopes = on = _not_shared  # type: ignore[assignment]


def _answer(engine: Engine, constants: Mapping[str, np.ndarray], requests: list[_Request]) -> None:
    """Answer requests for one method."""
    entries = np.concatenate([request.entries for request in requests])
    method = getattr(engine.for_rows(take(constants, entries)), requests[0].method)
    results = method(*joined(*(request.arguments for request in requests)))
    first = 0
    for request in requests:
        request.answer.set_result(take(results, first + np.arange(len(request.entries))))
        first += len(request.entries)


def for_each_entry(
    engine: Engine,
    constants: Mapping[str, np.ndarray],
    count: int,
    work: Callable[[int, Engine], R],
    on_finished: Callable[[int], object],
) -> list[R]:
    """Return work(entry, its engine) for each row of the constants.

    `on_finished` is told how many more entries are done.
    """
    waiting: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()  # None: an entry is done
    stopped = threading.Event()

    def one(entry: int) -> R:
        try:
            return work(entry, _EngineOfEntry(engine, entry, waiting.put, stopped))
        finally:
            waiting.put(None)

    pool = ThreadPoolExecutor(MAX_THREADS)
    try:
        outcomes = [pool.submit(one, entry) for entry in range(count)]
        unfinished = count
        while unfinished:
            news = [waiting.get(), *(waiting.get() for _ in range(waiting.qsize()))]
            requests = [request for request in news if request is not None]
            unfinished -= len(news) - len(requests)
            on_finished(len(news) - len(requests))
            for method in {request.method for request in requests}:
                _answer(engine, constants, [x for x in requests if x.method == method])
        return [outcome.result() for outcome in outcomes]
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
