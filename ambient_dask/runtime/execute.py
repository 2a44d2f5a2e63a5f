"""Making a step's pending blocks, with a bounded number in flight."""

from collections.abc import Callable, Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from distributed import Future, KilledWorker
from numpy.typing import NDArray

from ambient_dask.errors import AmbientDaskError
from ambient_dask.runtime.graphs import Batch, batch_graph, batches
from ambient_dask.runtime.plan import Planned
from ambient_dask.runtime.workers import PATIENCE, SCHEDULER_LOST, TICK, Workers
from ambient_dask.store.files import is_full
from ambient_dask.store.ledger import Entry, Ledger

BLOCKS_PER_WORKER = 3  # in flight, so that none waits for the driver
MOST_TASKS = 100_000  # in flight, which bounds the scheduler's memory

Outcome = tuple[int, int, Entry | BaseException]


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
    orphans: list[Batch] = []

    def enter(row: int, column: int, result: Entry | BaseException) -> None:
        if isinstance(result, BaseException):
            entry: Entry = {"error": _explain(result)}
        else:
            entry = {"mark": int(planned.blocks[row, column]), **result}
            workers.finished += 1
        ledger.append([entry := {"block": planned.layout.block(row, column)} | entry], sync=False)
        advance(entry)

    for row, column, result in _outcomes(
        planned, batches(planned, pending), BLOCKS_PER_WORKER, ledger, workers, output
    ):
        if isinstance(result, KilledWorker):
            orphans.append(Batch((row,), range(column, column + 1)))
        else:
            enter(row, column, result)
    for outcome in _outcomes(planned, iter(orphans), 1, ledger, workers, output):
        enter(*outcome)
    ledger.sync()


def _outcomes(
    planned: Planned, waiting: Iterator[Batch], per_worker: int, ledger: Ledger, workers: Workers, output: Path
) -> Iterator[Outcome]:
    """The row, the column and the result or the error of each block, as they finish."""
    finished: SimpleQueue[Future] = SimpleQueue()
    in_flight: dict[Future, float] = {}  # the tasks behind each block
    batch = next(waiting, None)
    try:
        while batch or in_flight:
            if workers.watch():
                ledger.sync()
            room = len(in_flight) < per_worker * max(1, workers.count_now)
            if batch and room and sum(in_flight.values()) < MOST_TASKS:
                graph, keys = batch_graph(planned, batch, output)
                ledger.append({"block": planned.layout.block(*block)} for block in batch.blocks)
                for future in workers.client.get(graph, keys, sync=False):
                    in_flight[future] = len(graph) / len(keys)
                    future.add_done_callback(finished.put)
                batch = next(waiting, None)
                continue
            try:
                future = finished.get(timeout=TICK)
            except Empty:
                continue
            if (result := _fetch(future)) is None:
                future.add_done_callback(finished.put)
                continue
            del in_flight[future]
            future.release()
            yield *future.key[1:], result
    finally:
        for future in in_flight:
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
