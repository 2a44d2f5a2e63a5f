"""The driver as a batch job, which hands over to a new one before its walltime ends."""

import os
import shlex
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ambient_dask.cluster import batch, scripts
from ambient_dask.cluster.cluster_file import ClusterFile
from ambient_dask.engine.store.lock import holder
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import AmbientDaskError, UsageError

MARGIN = 300  # s before the end of its walltime at which a driver hands over, and at most a quarter of it
MOST_IDLE = 5  # drivers in a row that get nothing done


class OutOfTime(BaseException):
    """The walltime nears its end. Like Ctrl-C, this may come at any point."""


@dataclass(frozen=True)
class Submission:
    """A run that is driven from a batch job."""

    project: Path
    output: Path
    cluster_path: Path
    cluster: ClusterFile
    options: tuple[str, ...]
    """Further arguments of `run`."""
    login_host: str = field(default_factory=socket.gethostname)
    idle: int = 0
    """The drivers before this one that got nothing done."""

    @property
    def name(self) -> str:
        return batch.job_name(self.output, batch.DRIVER)

    def script(self) -> str:
        """The driver's."""
        arguments = ["run", str(self.project.absolute()), "--cluster", str(self.cluster_path.absolute())]
        arguments += [*self.options, "--submitted-from", self.login_host, "--idle-drivers", str(self.idle)]
        return scripts.driver_script(self.cluster, self.output, arguments)

    def preview(self) -> str:
        """Both scripts."""
        worker = scripts.worker_script(
            self.cluster, self.output, f"{'tls' if self.cluster.ambient_dask.tls else 'tcp'}://DRIVER:PORT"
        )
        return f"# ---- The driver's job\n{self.script()}\n# ---- Each of the workers' jobs\n{worker}"

    def submit(self) -> str:
        """Queue the first driver, and say how to watch and to cancel it."""
        if rival := holder(self.output) or next((f"job {job.id}" for job in batch.queued(self.name)), None):
            raise UsageError(
                f"{self.output} is in use by another run: {rival}.\n"
                "Wait for it or stop it. `ambient-dask status` shows how far it is."
            )
        for folder in (self.output / batch.LOGS, scripts.log_folder(self.cluster, self.output)):
            folder.mkdir(parents=True, exist_ok=True)
        try:
            job = batch.submit_script(self.script(), self.name)
        except AmbientDaskError as error:
            raise UsageError(
                f"SLURM refuses the driver's job: {error}.\nCorrect the cluster file. --dry-run prints the script."
            ) from None
        log = scripts.log_file(self.cluster, self.output, batch.DRIVER, job)
        return (
            f"Submitted the driver as job {job}.\n"
            f"Watch:   ambient-dask status {shlex.quote(str(self.project))}\n"
            f"Log:     tail -f {shlex.quote(str(log))}\n"
            f"Cancel:  scancel --name={self.name}"
        )

    @contextmanager
    def handing_over(self, workers: Workers) -> Iterator[None]:
        """Inside the driver's job: stop the run shortly before the walltime ends, and queue the next driver."""
        job = os.environ.get("SLURM_JOB_ID", "")
        asked = self.cluster.ambient_dask.driver.walltime or self.cluster.slurm.walltime
        left = batch.walltime_seconds(asked) if asked else float("inf")
        with suppress(AmbientDaskError, ValueError):
            left = min(left, batch.seconds_left(job))
        signal.signal(signal.SIGALRM, _out_of_time)
        if left < float("inf"):
            signal.setitimer(signal.ITIMER_REAL, left - min(MARGIN, left / 4))
        try:
            yield
        except OutOfTime:
            if (idle := 0 if workers.finished else self.idle + 1) >= MOST_IDLE:
                raise AmbientDaskError(
                    f"{idle} drivers in a row got nothing done within their walltime (workers: {workers.describe()}).\n"
                    "Raise ambient-dask.driver.walltime in the cluster file, and submit again."
                ) from None
            successor = batch.submit_script(
                replace(self, idle=idle).script(), self.name, f"--dependency=afterany:{job}"
            )
            workers.announce(f"The walltime nears its end. Job {successor} takes over.")
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


def _out_of_time(*_: object) -> None:
    raise OutOfTime("The driver's walltime neared its end.")
