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
from typing import Any, NamedTuple, Self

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


class _Child(NamedTuple):
    """A worker's process, and the driver's end of the pipe to it."""

    process: BaseProcess
    pipe: Connection


class _Invitation(NamedTuple):
    """What a waiting process needs in order to join the scheduler as a worker."""

    scheduler_address: str
    scratch_folder: str
    memory_limit: int
    """In bytes."""
    security: Security


class LocalWorkers(Workers):
    """By default one process per core, as far as the memory goes.

    On Linux they are forked on entry, while the driver has one thread, and so import nothing anew. They wait
    there until the scheduler is needed. One that dies is replaced. The key for TLS reaches them through a pipe.
    """

    def __init__(self, count: int | None, announce: Callable[[str], None]) -> None:
        super().__init__(announce)
        fitting_in_memory = MEMORY_LIMIT // WORKER_MEMORY
        self.count = count or max(1, min(CPU_COUNT, fitting_in_memory))
        self._children: list[_Child] = []
        self._invitation: _Invitation | None = None
        self._deaths = 0  # since a block was last finished
        self._finished_at_last_death = 0

    def __enter__(self) -> Self:
        # A fork copies only the calling thread, so a lock that another thread holds would never be released.
        if sys.platform == "linux" and threading.active_count() == 1:
            self._children = [_launch("fork") for _ in range(self.count)]
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._exit.callback(self._kill)
        super().__exit__(kind, *error)

    def start(self, exit_stack: ExitStack) -> Client:
        not_forked = self.count - len(self._children)
        self._children += [_launch("spawn") for _ in range(not_forked)]
        scratch = exit_stack.enter_context(tempfile.TemporaryDirectory(prefix="ambient-dask-"))
        exit_stack.enter_context(dask.config.set(DRIVER_SETTINGS))
        security = Security.temporary()  # a certificate for this run alone
        with warnings.catch_warnings(action="ignore"):  # that the dashboard takes another port when 8787 is in use
            cluster = LocalCluster(
                n_workers=0,  # only the scheduler: the workers are the processes above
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

        self._invitation = _Invitation(
            scheduler_address=cluster.scheduler_address,
            scratch_folder=scratch,
            memory_limit=MEMORY_LIMIT // self.count,
            security=security,
        )
        for child in self._children:
            with suppress(BrokenPipeError):  # it has died, and `check` replaces it
                child.pipe.send(self._invitation)
        return exit_stack.enter_context(Client(cluster, set_as_default=False))

    def check(self) -> None:
        """Replace the workers that have died, unless they keep dying while nothing gets done."""
        for index, child in enumerate(self._children):
            if child.process.is_alive():
                continue
            if self.finished != self._finished_at_last_death:
                self._deaths = 0
            self._deaths += 1
            self._finished_at_last_death = self.finished
            if self._deaths > MOST_DEATHS:
                raise AmbientDaskError(
                    f"Workers keep dying, the last with status {child.process.exitcode}.\n"
                    "If memory is short, run again with fewer --workers."
                )
            replacement = _launch("spawn")
            self._children[index] = replacement
            replacement.pipe.send(self._invitation)

    def _kill(self) -> None:
        for child in self._children:
            child.process.kill()
            child.process.join()


def _launch(start_method: str) -> _Child:
    """Start a process that waits for its invitation."""
    context: Any = multiprocessing.get_context(start_method)
    receiving_end, sending_end = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(receiving_end,), daemon=True)
    with warnings.catch_warnings(action="ignore"):  # about the threads of BLAS, which survives a fork
        process.start()
    return _Child(process, sending_end)


def _serve(pipe: Connection) -> None:
    """The main function of a worker process: wait for the invitation, and work until the driver ends."""
    # Ctrl-C and a closed terminal signal every process of the group. Only the driver acts on them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_exit_with_driver, daemon=True).start()

    invitation: _Invitation = pipe.recv()
    dask_setup()
    logging.disable(logging.CRITICAL)  # failures reach the user through the driver
    dask.config.set(WORKER_SETTINGS)

    async def work() -> None:
        async with Worker(
            invitation.scheduler_address,
            nthreads=1,
            memory_limit=invitation.memory_limit,
            security=invitation.security,
            protocol="tls",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=invitation.scratch_folder,
        ) as worker:
            await worker.finished()

    asyncio.run(work())


def _exit_with_driver() -> None:
    """End this process when the driver ends, even if that was killed and could not clean up."""
    if driver := multiprocessing.parent_process():
        driver.join()
        os._exit(1)
