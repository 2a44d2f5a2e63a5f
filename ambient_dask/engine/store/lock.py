"""One driver to an output folder.

Parallel file systems often lack file locks, so none is used. Each driver writes a file of its own and then looks
for others: of two that start together, at least one sees the other.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import psutil

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.files import write_file
from ambient_dask.errors import AmbientDaskError, UsageError

BEAT = 3.0  # s between a driver's signs of life
SILENCE = 90.0  # s without one, after which a driver on another host counts as dead


class Holder(NamedTuple):
    """A process that has the lock, or had it when it died."""

    host: str
    pid: int
    born: float
    """In seconds since its host started, which tells it from a later process with the same number."""
    job: str | None

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}" + (f", SLURM job {self.job}" if self.job else "")


class Lock:
    """Held from entry to exit. That of a dead driver is taken over."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._path = output / STATE / "lock" / f"{uuid.uuid4().hex}.json"
        self._released = threading.Event()

    def __enter__(self) -> Self:
        me = Holder(socket.gethostname(), os.getpid(), _born(psutil.Process()), os.environ.get("SLURM_JOB_ID"))
        for _ in range(3):  # two that start together both step back, and then one comes first
            write_file(self._path, json.dumps(me).encode())
            try:
                rival = self._rival()
            except BaseException:
                self._path.unlink(missing_ok=True)
                raise
            if rival is None:
                threading.Thread(target=self._beat, name="lock", daemon=True).start()
                return self
            self._path.unlink(missing_ok=True)
            if rival.host != me.host:
                break
            time.sleep(random.uniform(0, 0.3))
        raise UsageError(
            f"{self._output} is in use by another run: {rival}.\n"
            "Wait for it or stop it. `ambient-dask status` shows how far it is."
        )

    def __exit__(self, *_: object) -> None:
        self._released.set()
        with suppress(OSError):
            self._path.unlink()

    def check(self) -> None:
        """Raise if another driver took this one for dead, as after a long suspension."""
        if not self._path.exists():
            raise AmbientDaskError(
                f"This run has lost its lock on {self._output}, and stops.\nIf no other has taken over, run again."
            )

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError):
                os.utime(self._path)

    def _rival(self) -> Holder | None:
        for path in set(self._path.parent.glob("[!.]*.json")) - {self._path}:
            first = _read(path)
            # A driver on another host is watched until it gives a sign or has been silent too long. The clock is
            # that of the file system, which is the same for both.
            while (found := _read(path)) and _alive(*found, now=self._now()):
                if found[0].host == socket.gethostname() or found != first:
                    return found[0]
                time.sleep(BEAT / 3)
            path.unlink(missing_ok=True)
        return None

    def _now(self) -> float:
        os.utime(self._path)
        return self._path.stat().st_mtime


def holder(output: Path) -> Holder | None:
    """The live driver of an output folder, if there is one."""
    for path in (output / STATE / "lock").glob("[!.]*.json"):
        if (found := _read(path)) and _alive(*found, now=time.time()):
            return found[0]
    return None


def _read(path: Path) -> tuple[Holder, float] | None:
    """The holder and its last sign of life. Opening the file makes NFS ask the server."""
    try:
        with path.open("rb") as file:
            return Holder(*json.load(file)), os.fstat(file.fileno()).st_mtime
    except (FileNotFoundError, ValueError, TypeError):
        return None


def _alive(driver: Holder, beat: float, now: float) -> bool:
    if driver.host != socket.gethostname():
        return now - beat < SILENCE
    try:
        process = psutil.Process(driver.pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - driver.born) < 2
    except psutil.Error:  # gone, or hidden from this user
        return psutil.pid_exists(driver.pid) and now - beat < SILENCE


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()
