"""Making a step's pending blocks, with a bounded number in flight."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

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
    for outcome in _outcomes(planned, orphans, 1, ledger, workers, output):
        enter(*outcome)
    ledger.sync()


def _outcomes(
    planned: Planned, to_make: Iterable[Batch], per_worker: int, ledger: Ledger, workers: Workers, output: Path
) -> Iterator[Outcome]:
    """The row, the column and the result or the error of each block, as they finish."""
    finished: SimpleQueue[Future] = SimpleQueue()
    in_flight, waiting = InFlight(per_worker), deque(to_make)
    try:
        while waiting or in_flight.blocks:
            if workers.watch():
                ledger.sync()
            if waiting and in_flight.has_room(workers.connected):
                batch = waiting.popleft()
                graph, keys = batch_graph(planned, batch, output)
                ledger.append({"block": planned.layout.block(*block)} for block in batch.blocks)
                home = in_flight.home(workers.connected, len(graph), len(waiting)) if planned.mixes_rows else None
                # Others may take over from a home that dies or lags. An earlier batch goes first, to free its inputs.
                futures = workers.client.get(
                    graph, keys, workers=home, allow_other_workers=bool(home), fifo_timeout=0, sync=False
                )
                in_flight.add(futures, home, len(graph) / len(keys))
                for future in futures:
                    future.add_done_callback(finished.put)
                continue
            try:
                future = finished.get(timeout=TICK)
            except Empty:
                continue
            if (result := _fetch(future)) is None:
                future.add_done_callback(finished.put)
                continue
            in_flight.remove(future)
            future.release()
            yield *future.key[1:], result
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
