"""Making a step's pending blocks, with a bounded number in flight."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from distributed import Future, KilledWorker
from numpy.typing import NDArray

from ambient_dask.engine.graphs import Batch, batch_graph, batches
from ambient_dask.engine.in_flight import InFlight
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.store.files import is_full
from ambient_dask.engine.store.ledger import Entry, Ledger
from ambient_dask.engine.workers import PATIENCE, SCHEDULER_LOST, TICK, Workers
from ambient_dask.errors import AmbientDaskError

BLOCKS_PER_WORKER = 3  # in flight, so that none waits for the driver


class Outcome(NamedTuple):
    """Of one block."""

    row: int
    column: int
    result: Entry | BaseException


def execute(
    planned: Planned,
    pending: NDArray[np.bool_],
    ledger: Ledger,
    workers: Workers,
    output: Path,
    advance: Callable[[Entry], None],
) -> None:
    """Compute and store the pending blocks. Each is entered in the ledger as done or as failed, and reported.

    The scheduler blames a worker's death on all the tasks that it had, whether one of them took too much memory
    or the job was preempted. Such blocks get a second try at the end, each with a worker to itself.
    """

    def enter(outcome: Outcome) -> None:
        entry: Entry = {"block": planned.layout.block(outcome.row, outcome.column)}
        if isinstance(outcome.result, BaseException):
            entry["error"] = _explain(outcome.result)
        else:
            entry["mark"] = int(planned.blocks[outcome.row, outcome.column])
            entry |= outcome.result
            workers.finished += 1
        ledger.append([entry], sync=False)
        advance(entry)

    second_tries = []
    for outcome in _outcomes(planned, batches(planned, pending), BLOCKS_PER_WORKER, ledger, workers, output):
        if isinstance(outcome.result, KilledWorker):
            second_tries.append(Batch((outcome.row,), range(outcome.column, outcome.column + 1)))
        else:
            enter(outcome)
    for outcome in _outcomes(planned, second_tries, 1, ledger, workers, output):
        enter(outcome)
    ledger.sync()


def _outcomes(
    planned: Planned, to_make: Iterable[Batch], per_worker: int, ledger: Ledger, workers: Workers, output: Path
) -> Iterator[Outcome]:
    """Submit batches whenever there is room, and yield the outcome of each block as it finishes."""
    waiting = deque(to_make)
    in_flight = InFlight(per_worker)
    finished: SimpleQueue[Future] = SimpleQueue()

    def submit(batch: Batch) -> None:
        graph, keys = batch_graph(planned, batch, output)
        ledger.append({"block": planned.layout.block(*block)} for block in batch.blocks)
        preferred = None
        if planned.mixes_rows:
            preferred = in_flight.preferred_worker(workers.connected, len(graph), len(waiting))
        # Others may take over from a worker that dies or lags. An earlier batch goes first, to free its inputs.
        futures = workers.client.get(
            graph, keys, workers=preferred, allow_other_workers=bool(preferred), fifo_timeout=0, sync=False
        )
        in_flight.add(futures, preferred, len(graph) / len(keys))
        for future in futures:
            future.add_done_callback(finished.put)

    try:
        while waiting or in_flight.blocks:
            if workers.watch():
                ledger.sync()
                if in_flight.prefers_lost_worker(workers.connected):
                    workers.reassign_stranded_tasks()
            if waiting and in_flight.has_room(workers.connected):
                submit(waiting.popleft())
                continue
            try:
                future = finished.get(timeout=TICK)
            except Empty:
                continue
            result = _fetch(future)
            if result is None:
                future.add_done_callback(finished.put)
                continue
            in_flight.remove(future)
            future.release()
            _, row, column = future.key
            yield Outcome(row, column, result)
    finally:
        for future in in_flight.blocks:
            future.release()


def _fetch(future: Future) -> Any:
    """The result or the error of a finished task. None if its worker has died since, and it is being made again."""
    if future.status == "cancelled":
        raise AmbientDaskError(SCHEDULER_LOST)
    try:
        return future.result(timeout=PATIENCE) if future.status in ("finished", "error") else None
    except Exception as error:
        if is_full(error):  # every other block would fail too
            raise
        return error if future.status == "error" else None


def _explain(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "its worker died on every try, perhaps for lack of memory"
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'}: {error.strerror or error}"
    if isinstance(error, AmbientDaskError):
        return str(error).replace("\n", " ")
    return f"{type(error).__name__}: {error}"
