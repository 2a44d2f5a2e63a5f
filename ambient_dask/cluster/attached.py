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

CONNECT = 10  # s to reach the scheduler
WAIT = 3600  # s without any worker, before the run gives up


class AttachedWorkers(Workers):
    """`scheduler` is an address or a scheduler file. TLS is as dask's own configuration has it."""

    def __init__(self, scheduler: str, announce: Callable[[str], None]) -> None:
        super().__init__(announce)
        self._scheduler = scheduler
        self._alone_since: float | None = None

    def start(self, exit_stack: ExitStack) -> Client:
        exit_stack.enter_context(dask.config.set(DRIVER_SETTINGS))
        exit_stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        where = {"scheduler_file" if Path(self._scheduler).is_file() else "address": self._scheduler}
        try:
            client = exit_stack.enter_context(Client(**where, timeout=CONNECT, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
            raise UsageError(
                f"--scheduler {self._scheduler} cannot be reached: {str(error).partition(chr(10))[0]}.\n"
                "Give its address or its scheduler file. For tls://, set distributed.comm.tls in dask's configuration."
            ) from None
        self.dashboard = client.dashboard_link or None
        if self.dashboard and (host := urlsplit(self.dashboard).hostname):
            self.tunnel = tunnel(self.dashboard, socket.gethostname() if host in LOOPBACK else host)
        if any(threads > 1 for threads in client.nthreads().values()):
            self.announce("Some workers have several threads. One per process is safer: --nthreads 1.")
        return client

    def check(self) -> None:
        if self.connected:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            self.announce(f"Waiting for workers to join {self.address}")
        elif time.monotonic() - self._alone_since > WAIT:
            raise AmbientDaskError(f"{self.address} has had no workers for an hour.\nStart some, and run again.")
