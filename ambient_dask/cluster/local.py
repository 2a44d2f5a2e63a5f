"""Worker processes on this machine."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Self

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, Worker
from distributed.system import MEMORY_LIMIT

from ambient_dask.cluster import dashboard
from ambient_dask.cluster.tuning import DRIVER_SETTINGS, WORKER_SETTINGS, dask_setup
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import AmbientDaskError

WORKER_MEMORY = 2 * 2**30  # bytes that one worker is expected to need
MOST_DEATHS = 50  # of workers without a block being finished in between, before the run gives up


class LocalWorkers(Workers):
    """By default one process per core, as far as the memory goes.

    On Linux they are forked on entry, while the driver has one thread, and so import nothing anew. They wait
    there until the scheduler is needed. One that dies is replaced. The key for TLS reaches them through a pipe.
    """

    def __init__(self, count: int | None, announce: Callable[[str], None]) -> None:
        super().__init__(announce)
        self.count = count or max(1, min(CPU_COUNT, MEMORY_LIMIT // WORKER_MEMORY))
        self._processes: list[tuple[BaseProcess, Connection]] = []
        self._invitation: tuple[str, str, int, Security] | None = None
        self._deaths = self._finished_before = 0

    def __enter__(self) -> Self:
        if sys.platform == "linux" and threading.active_count() == 1:
            self._processes = [_launch("fork") for _ in range(self.count)]
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._exit.callback(self._kill)
        super().__exit__(kind, *error)

    def start(self, exit_stack: ExitStack) -> Client:
        self._processes += [_launch("spawn") for _ in range(self.count - len(self._processes))]
        scratch = exit_stack.enter_context(tempfile.TemporaryDirectory(prefix="ambient-dask-"))
        exit_stack.enter_context(dask.config.set(DRIVER_SETTINGS))
        security = Security.temporary()
        with warnings.catch_warnings(action="ignore"):  # that the dashboard takes another port when its own is in use
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tls://",
                security=security,
                dashboard_address=dashboard.ADDRESS,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        exit_stack.enter_context(cluster)
        dashboard.serve_on_demand(cluster.scheduler)
        self.dashboard, self.tunnel = dashboard.addresses(cluster.scheduler)
        self._invitation = (cluster.scheduler_address, scratch, MEMORY_LIMIT // self.count, security)
        for _, pipe in self._processes:
            with suppress(BrokenPipeError):  # it has died, and `check` replaces it
                pipe.send(self._invitation)
        return exit_stack.enter_context(Client(cluster, set_as_default=False))

    def check(self) -> None:
        for i, (process, _) in enumerate(self._processes):
            if process.is_alive():
                continue
            self._deaths = self._deaths + 1 if self.finished == self._finished_before else 1
            self._finished_before = self.finished
            if self._deaths > MOST_DEATHS:
                raise AmbientDaskError(
                    f"Workers keep dying, the last with status {process.exitcode}.\n"
                    "If memory is short, run again with fewer --workers."
                )
            self._processes[i] = _launch("spawn")
            self._processes[i][1].send(self._invitation)

    def _kill(self) -> None:
        for process, _ in self._processes:
            process.kill()
            process.join()


def _launch(method: str) -> tuple[BaseProcess, Connection]:
    context: Any = multiprocessing.get_context(method)
    theirs, ours = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    with warnings.catch_warnings(action="ignore"):  # about the threads of BLAS, which survives a fork
        process.start()
    return process, ours


def _serve(pipe: Connection) -> None:
    """The life of a worker, which ends with the driver's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_follow_driver, daemon=True).start()
    address, scratch, memory, security = pipe.recv()
    dask_setup()
    logging.disable(logging.CRITICAL)  # failures reach the user through the driver
    dask.config.set(WORKER_SETTINGS)

    async def work() -> None:
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": scratch}
        async with Worker(
            address, nthreads=1, memory_limit=memory, security=security, protocol="tls", **options
        ) as worker:
            await worker.finished()

    asyncio.run(work())


def _follow_driver() -> None:
    if driver := multiprocessing.parent_process():
        driver.join()
        os._exit(1)
