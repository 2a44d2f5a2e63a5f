"""The workers of a scheduler that is already up. It is left running."""

import logging
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import dask
from distributed import Client
from distributed.utils import silence_logging_cmgr

from ambient_dask.cluster.dashboard import LOOPBACK, tunnel
from ambient_dask.cluster.tuning import DRIVER_SETTINGS
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import AmbientDaskError, UsageError

CONNECT_TIMEOUT = 10  # s to reach the scheduler
LONGEST_WAIT = 3600  # s without any worker, before the run gives up


class AttachedWorkers(Workers):
    """`scheduler` is an address or a scheduler file. The TLS settings come from dask's configuration."""

    def __init__(self, scheduler: str, announce: Callable[[str], None]) -> None:
        super().__init__(announce)
        self._scheduler = scheduler
        self._without_workers_since: float | None = None

    def start(self, exit_stack: ExitStack) -> Client:
        exit_stack.enter_context(dask.config.set(DRIVER_SETTINGS))
        exit_stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        keyword = "scheduler_file" if Path(self._scheduler).is_file() else "address"
        try:
            client = Client(**{keyword: self._scheduler}, timeout=CONNECT_TIMEOUT, set_as_default=False)
            exit_stack.enter_context(client)
        except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
            first_line = str(error).partition("\n")[0]
            raise UsageError(
                f"--scheduler {self._scheduler} cannot be reached: {first_line}.\n"
                "Give its address or its scheduler file. For tls://, set distributed.comm.tls in dask's configuration."
            ) from None

        self.dashboard = client.dashboard_link or None
        host = urlsplit(self.dashboard).hostname if self.dashboard else None
        if self.dashboard and host:
            # From another machine, a loopback address is reached through this machine's name.
            ssh_host = socket.gethostname() if host in LOOPBACK else host
            self.tunnel = tunnel(self.dashboard, ssh_host)
        if any(threads > 1 for threads in client.nthreads().values()):
            self.announce("Some workers have several threads. One per process is safer: --nthreads 1.")
        return client

    def check(self) -> None:
        if self.connected:
            self._without_workers_since = None
        elif self._without_workers_since is None:
            self._without_workers_since = time.monotonic()
            self.announce(f"Waiting for workers to join {self.address}")
        elif time.monotonic() - self._without_workers_since > LONGEST_WAIT:
            raise AmbientDaskError(f"{self.address} has had no workers for an hour.\nStart some, and run again.")
