"""Making a step's pending blocks, with a bounded number in flight."""

from collections.abc import Callable
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

import numpy as np
from distributed import Future, KilledWorker
from numpy.typing import NDArray

from ambient_dask.errors import AmbientDaskError
from ambient_dask.runtime.graphs import batch_graph, batches
from ambient_dask.runtime.plan import Planned
from ambient_dask.runtime.workers import Workers
from ambient_dask.store.ledger import Ledger

BLOCKS_PER_WORKER = 3  # in flight, so that none waits for the driver
MOST_TASKS = 100_000  # in flight, which bounds the scheduler's memory
TICK = 1.0  # s between looks at the cluster


def execute(
    planned: Planned,
    pending: NDArray[np.bool_],
    ledger: Ledger,
    workers: Workers,
    output: Path,
    advance: Callable[[], None],
) -> None:
    """Compute and store the pending blocks. Each is entered in the ledger as done or as failed."""
    client, layout, marks = workers.client, planned.layout, planned.blocks
    finished: SimpleQueue[Future] = SimpleQueue()
    in_flight: dict[Any, float] = {}  # the tasks behind each block
    waiting = batches(planned, pending)
    batch = next(waiting, None)
    looked, n_workers = -TICK, 1
    while batch or in_flight:
        if tick := monotonic() - looked >= TICK:
            workers.check()
            looked, n_workers = monotonic(), max(1, len(client.nthreads()))
        if batch and len(in_flight) < BLOCKS_PER_WORKER * n_workers and sum(in_flight.values()) < MOST_TASKS:
            graph, keys = batch_graph(planned, batch, output)
            ledger.append({"block": layout.block(*block)} for block in batch.blocks)
            for future in client.get(graph, keys, sync=False):
                in_flight[future.key] = len(graph) / len(keys)
                future.add_done_callback(finished.put)
            batch = next(waiting, None)
            continue
        try:
            future = finished.get(timeout=TICK)
        except Empty:
            continue
        if future.status not in ("finished", "error", "cancelled"):  # its worker died since, and it is made again
            future.add_done_callback(finished.put)
            continue
        row, column = future.key[1:]
        ledger.append([{"block": layout.block(row, column)} | _outcome(future, int(marks[row, column]))], sync=tick)
        del in_flight[future.key]
        future.release()
        advance()


def _outcome(future: Future, mark: int) -> dict[str, Any]:
    try:
        return {"mark": mark, **future.result()}
    except KilledWorker:
        return {"error": "its worker died on every try, perhaps for lack of memory"}
    except OSError as error:
        return {"error": f"{error.filename or 'a file'}: {error.strerror or error}"}
    except AmbientDaskError as error:
        return {"error": str(error).replace("\n", " ")}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
