"""The workers of a run. They start when there is first something for them to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

from distributed import Client, wait

SCAN_BATCH = 50  # files inspected by one task
SCAN_HERE = 200  # up to this many files are inspected sooner than workers start
# For glibc's allocator: keep freed arrays for the next ones. Asking the system anew costs more than the arithmetic.
MMAP_THRESHOLD, TRIM_THRESHOLD = 2**25, 2**27
DASK_SETTINGS = {
    "distributed.worker.profile.interval": "100ms",
    # Pausing waits for memory that only the paused worker could free.
    "distributed.worker.memory.pause": False,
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


def _inspect(function: Callable[[str], Any], paths: Sequence[str]) -> list[Any]:
    return [function(path) for path in paths]
