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
MOST_IDLE_DRIVERS = 5  # in a row that get nothing done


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
    idle_drivers: int = 0
    """How many drivers in a row before this one got nothing done."""

    @property
    def name(self) -> str:
        """The job name that all drivers of this run share."""
        return batch.job_name(self.output, batch.DRIVER)

    def script(self) -> str:
        """The batch script of the driver."""
        arguments = ["run", str(self.project.absolute()), "--cluster", str(self.cluster_path.absolute())]
        arguments += [*self.options, "--submitted-from", self.login_host, "--idle-drivers", str(self.idle_drivers)]
        return scripts.driver_script(self.cluster, self.output, arguments)

    def preview(self) -> str:
        """The scripts of the driver and of the workers, for --dry-run."""
        protocol = "tls" if self.cluster.ambient_dask.tls else "tcp"
        worker = scripts.worker_script(self.cluster, self.output, scheduler=f"{protocol}://DRIVER:PORT")
        return f"# ---- The driver's job\n{self.script()}\n# ---- Each of the workers' jobs\n{worker}"

    def submit(self) -> str:
        """Queue the first driver, and say how to watch and to cancel it."""
        if other_run := self._other_run():
            raise UsageError(
                f"{self.output} is in use by another run: {other_run}.\n"
                "Wait for it or stop it. `ambient-dask status` shows how far it is."
            )
        # `status` asks the queue only if the first of these exists.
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
        left = self._seconds_left(job)
        signal.signal(signal.SIGALRM, _out_of_time)
        if left < float("inf"):
            margin = min(MARGIN, left / 4)
            signal.setitimer(signal.ITIMER_REAL, left - margin)
        try:
            yield
        except OutOfTime:
            self._queue_successor(job, workers)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)  # clears the alarm

    def _other_run(self) -> str | None:
        """The run that holds the output folder, or else a driver for it in the queue."""
        if driver := holder(self.output):
            return str(driver)
        jobs = batch.queued(self.name)
        return f"job {jobs[0].id}" if jobs else None

    def _seconds_left(self, job: str) -> float:
        """The rest of this job's walltime. If SLURM does not tell, the walltime that was asked for."""
        asked = self.cluster.ambient_dask.driver.walltime or self.cluster.slurm.walltime
        left = batch.walltime_seconds(asked) if asked else float("inf")
        with suppress(AmbientDaskError, ValueError):
            left = min(left, batch.seconds_left(job))
        return left

    def _queue_successor(self, job: str, workers: Workers) -> None:
        """Submit a driver that starts when this job has ended, unless too many in a row have got nothing done."""
        idle_drivers = 0 if workers.finished else self.idle_drivers + 1
        if idle_drivers >= MOST_IDLE_DRIVERS:
            raise AmbientDaskError(
                f"{idle_drivers} drivers in a row got nothing done within their walltime "
                f"(workers: {workers.describe()}).\n"
                "Raise ambient-dask.driver.walltime in the cluster file, and submit again."
            ) from None
        script = replace(self, idle_drivers=idle_drivers).script()
        successor = batch.submit_script(script, self.name, f"--dependency=afterany:{job}")
        workers.announce(f"The walltime nears its end. Job {successor} takes over.")


def _out_of_time(*_: object) -> None:
    raise OutOfTime("The driver's walltime neared its end.")
