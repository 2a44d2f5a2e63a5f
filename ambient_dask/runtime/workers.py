"""The workers of a run. They start when there is first something for them to do."""

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, wait
from distributed.system import MEMORY_LIMIT

WORKER_MEMORY = 2 * 2**30  # bytes that one worker is expected to need
SCAN_BATCH = 50  # files inspected by one task
SCAN_HERE = 200  # up to this many files are inspected sooner than workers start
ENVIRONMENT = {
    # A worker is one core.
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    # Keep freed arrays for the next ones. Asking the system anew for each costs more than the arithmetic on it.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}


class Workers(ABC):
    """A dask cluster of some kind, with one thread per worker process."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self._client: Client | None = None
        self._exit = ExitStack()

    @abstractmethod
    def start(self, exit_stack: ExitStack) -> Client:
        """Start the cluster and connect to it. All that must be undone goes on the stack."""

    def check(self) -> None:  # noqa: B027
        """Called about once a second while the runner waits. Raises if the work can never finish."""

    @property
    def client(self) -> Client:
        if self._client is None:
            self._client = self.start(self._exit)
            self.announce(f"Dashboard: {self._client.dashboard_link}")
        return self._client

    def scan(self, function: Callable[[str], Any], paths: Sequence[str]) -> Iterator[Any]:
        """Map a function over files: on the workers, if there are many."""
        if len(paths) <= SCAN_HERE:
            yield from map(function, paths)
            return
        parts = [paths[start : start + SCAN_BATCH] for start in range(0, len(paths), SCAN_BATCH)]
        for future in self.client.map(partial(_inspect, function), parts, key="scan", pure=False):
            while not future.done():
                with suppress(TimeoutError):
                    wait(future, timeout=1)
                self.check()
            yield from future.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()


class LocalWorkers(Workers):
    """Processes on this machine: by default one per core, as far as the memory goes."""

    def __init__(self, count: int | None, announce: Callable[[str], None]) -> None:
        super().__init__(announce)
        self.count = count or max(1, min(CPU_COUNT, MEMORY_LIMIT // WORKER_MEMORY))

    def start(self, exit_stack: ExitStack) -> Client:
        environment = {f"distributed.nanny.pre-spawn-environ.{key}": value for key, value in ENVIRONMENT.items()}
        exit_stack.enter_context(dask.config.set(environment))
        with warnings.catch_warnings(action="ignore"):  # that the dashboard takes another port when its own is in use
            cluster = LocalCluster(
                n_workers=self.count,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:8787",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        exit_stack.enter_context(cluster)
        return exit_stack.enter_context(Client(cluster, set_as_default=False))


def _inspect(function: Callable[[str], Any], paths: Sequence[str]) -> list[Any]:
    return [function(path) for path in paths]
