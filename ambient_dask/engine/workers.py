"""The workers of a run. They start when there is first something for them to do."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from distributed import Client, Future, KilledWorker, Scheduler

from ambient_dask.errors import AmbientDaskError

SCAN_BATCH = 50  # files inspected by one task
SCAN_HERE = 200  # up to this many files are inspected sooner than workers start
TICK = 1.0  # s between looks at the cluster
PATIENCE = 10.0  # s for fetching a result, whose worker may just have died
SCHEDULER_LOST = "The connection to the scheduler is lost.\nRun again: what is done is kept."


class Workers(ABC):
    """A dask cluster of some kind, with one thread per worker process.

    Attributes
    ----------
    dashboard, tunnel
        Once started: the dashboard's address, and the ssh command that reaches it from another machine.
    connected
        The addresses of the workers at the last `watch`.
    finished
        The blocks and batches of files that have been done.
    observer
        Called at each `watch`.
    performance_report
        Where to save dask's performance report at the end.
    """

    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self.address: str | None = None
        self.dashboard: str | None = None
        self.tunnel: str | None = None
        self.connected: list[str] = []
        self.finished = 0
        self.observer: Callable[[], None] = lambda: None
        self.performance_report: Path | None = None
        self._client: Client | None = None
        self._exit = ExitStack()
        self._started = self._looked = 0.0

    @abstractmethod
    def start(self, exit_stack: ExitStack) -> Client:
        """Start the cluster and connect to it. All that must be undone goes on the stack."""

    def check(self) -> None:  # noqa: B027
        """Called about once a second while the runner waits. Raises if the work can never finish."""

    def describe(self) -> str:
        """The workers as they are now, for `status`."""
        return f"{len(self.connected)} connected"

    @property
    def client(self) -> Client:
        if self._client is None:
            self._started = time.time()
            self._client = self.start(self._exit)
            self.address = self._client.scheduler.address
            if self.dashboard:
                self.announce(f"Dashboard: {self.dashboard}")
            if self.tunnel:
                self.announce(f"  from another machine, after: {self.tunnel}")
            if self.performance_report:
                self._client.get_task_stream(start=0, stop=0)  # starts the recording
            self.observer()
        return self._client

    def watch(self) -> bool:
        """Look after the cluster, unless that was done less than a tick ago. Returns whether it did."""
        if time.monotonic() - self._looked < TICK:
            return False
        if self.client.status != "running":
            raise AmbientDaskError(SCHEDULER_LOST)
        try:
            self.connected = list(self.client.nthreads())
        except OSError:
            raise AmbientDaskError(SCHEDULER_LOST) from None
        self.check()
        self.observer()
        self._looked = time.monotonic()
        return True

    def reassign_stranded_tasks(self) -> None:
        """Give the workers that are there the tasks which prefer one that has died.

        Dask does so by itself only if another worker is there at the moment of the death. If none is, as when all
        jobs reach their walltime together, it offers those tasks to no later worker, and the run would wait for ever.
        """
        try:
            self.client.run_on_scheduler(_reassign_stranded_tasks)
        except OSError:
            raise AmbientDaskError(SCHEDULER_LOST) from None

    def scan(self, function: Callable[[str], Any], paths: Sequence[str]) -> Iterator[Any]:
        """Map a function over files: on the workers, if there are many."""
        if len(paths) <= SCAN_HERE:
            yield from map(function, paths)
            return
        parts = [paths[start : start + SCAN_BATCH] for start in range(0, len(paths), SCAN_BATCH)]
        futures = self.client.map(partial(_inspect, function), parts, key="scan", pure=False)
        for part, future in zip(parts, futures, strict=True):
            try:
                yield from self._result(future)
            except KilledWorker:
                raise AmbientDaskError(
                    f"Workers keep dying while they read the files from {part[0]} to {part[-1]}.\n"
                    "Give them more memory, or take very large files out of the archive."
                ) from None
            self.finished += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._exit:
            if self.performance_report and (kind is None or issubclass(kind, AmbientDaskError)):
                self._save_report(self.performance_report)

    def _result(self, future: Future) -> Any:
        while True:
            self.watch()
            with suppress(TimeoutError):
                return future.result(timeout=PATIENCE if future.done() else TICK)

    def _save_report(self, path: Path) -> None:
        if self._client is None or self._client.status != "running":
            self.announce("There is no performance report, since no workers were at work.")
            return
        # As `distributed.performance_report`, which can only use the process's default client.
        page = self._client.sync(self._client.scheduler.performance_report, start=self._started, last_count=0)
        path.write_text(page, encoding="utf-8")
        self.announce(f"Performance report: {path}")


def _reassign_stranded_tasks(dask_scheduler: Scheduler) -> None:
    """Runs on the scheduler, which dask passes under this name. A task stays as it is while no worker is running."""
    stranded = [task for task in dask_scheduler.unrunnable if task.loose_restrictions]
    dask_scheduler.transitions({task.key: "processing" for task in stranded}, stimulus_id="reassign-stranded")


def _inspect(function: Callable[[str], Any], paths: Sequence[str]) -> list[Any]:
    return [function(path) for path in paths]
