"""Workers in SLURM jobs, which are replaced for as long as there is work.

dask-jobqueue provides the scheduler and the script. It never asks the queue what became of a job, so the jobs are
submitted and followed here.
"""

import logging
import re
import shutil
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import dask
from dask.utils import format_time
from distributed import Client, Security

from ambient_dask.cluster import batch, dashboard, scripts
from ambient_dask.cluster.cluster_file import ClusterFile
from ambient_dask.cluster.jobqueue import SLURMCluster
from ambient_dask.cluster.tuning import DRIVER_SETTINGS
from ambient_dask.engine.workers import Workers
from ambient_dask.errors import AmbientDaskError, UsageError

SHORTEST_POLL = 2.0  # s between looks at the queue, just after a change
LONGEST_POLL = 30.0  # s, when nothing has changed for long
MOST_FAILED_STARTS = 3  # jobs in a row that end before a worker has connected
MOST_LOSSES = 20  # jobs that end without a block being finished in between, for each job that is wanted
ACCOUNT_GRACE = 120  # s for which InvalidAccount is not believed
LOG_LINES = 8  # from the end of a job's log, in an error message
# States in which a job ends through no fault of its script.
NO_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL")
# SLURM's reasons for a waiting job that will never start.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|Invalid|NotAllowed|BadConstraints|NeverSatisfied|Max\w*Per(Job|Node)|QOSMin"
)


@dataclass
class _FollowedJob:
    """What is known of a job that this driver has submitted."""

    state: str = "PENDING"
    reason: str = "None"
    without_worker_since: float | None = None
    """While it runs: when it started, or last had a worker connected."""
    has_connected: bool = False

    def describe(self) -> str:
        if self.state in batch.WAITING and self.reason != "None":
            return f"{self.state.lower()} ({self.reason})"
        return self.state.lower()


class SlurmWorkers(Workers):
    """Keeps the cluster file's number of jobs in the queue, or as many as hold `count` workers."""

    def __init__(
        self,
        cluster: ClusterFile,
        output: Path,
        count: int | None,
        announce: Callable[[str], None],
        login_host: str | None = None,
    ) -> None:
        super().__init__(announce)
        self._file = cluster
        self._output = output
        self._jobs_wanted = cluster.jobs(count)
        self._login_host = cluster.ambient_dask.login_host or login_host
        self._job_name = batch.job_name(output, batch.WORKER)
        self._jobs: dict[str, _FollowedJob] = {}  # by their numbers
        self._worker_names: set[str] = set()  # of those that are connected

        # For deciding when to give up.
        self._failed_starts = 0
        self._losses = 0
        self._finished_at_last_loss = 0
        self._last_refusal = ""  # of sbatch

        now = time.monotonic()
        self._last_poll = now
        self._last_change = now
        self._last_had_workers = now
        self._announced: set[str] = set()

    def start(self, exit_stack: ExitStack) -> Client:
        settings = DRIVER_SETTINGS | self._file.dask_settings()
        exit_stack.enter_context(dask.config.set(settings))
        scripts.log_folder(self._file, self._output).mkdir(parents=True, exist_ok=True)
        self._cancel_jobs()  # those that a dead driver left

        security = self._write_keys(exit_stack) if self._file.ambient_dask.tls else None
        self._cluster = exit_stack.enter_context(self._start_scheduler(security))
        self.dashboard, self.tunnel = dashboard.addresses(self._cluster.scheduler, self._login_host)
        client = exit_stack.enter_context(Client(self._cluster, set_as_default=False))
        exit_stack.callback(self._cancel_jobs)

        scheduler = self._cluster.scheduler
        self._script = scripts.worker_script(self._file, self._output, scheduler.contact_address or scheduler.address)
        self._submit_missing_jobs()
        if not self._jobs:
            raise UsageError(
                f"SLURM refuses the workers' job: {self._last_refusal}.\n"
                "Correct the cluster file. `ambient-dask submit --dry-run` prints the script."
            )
        self._last_had_workers = time.monotonic()
        logs = scripts.log_folder(self._file, self._output)
        self.announce(f"Submitted {len(self._jobs)} jobs named {self._job_name}, with logs in {logs}")
        return client

    def check(self) -> None:
        """Note which workers are connected. Now and then, also ask the queue, and replace the jobs that have ended."""
        now = time.monotonic()
        self._note_workers(now)

        # All users share SLURM's controller, so it is asked less often the longer nothing changes.
        quiet_for = now - self._last_change
        poll_interval = min(LONGEST_POLL, max(SHORTEST_POLL, quiet_for / 5))
        if now - self._last_poll < poll_interval:
            return
        self._last_poll = now

        try:
            queue = {job.id: job for job in batch.jobs_named(self._job_name)}
        except AmbientDaskError as error:  # the controller is busy or restarts, and the jobs go on
            self._announce_once(str(error))
        else:
            for number in list(self._jobs):
                forgotten = batch.Job(number, state="ENDED", reason="None")  # by SLURM, some minutes after its end
                self._follow(queue.get(number, forgotten), now)
            self._submit_missing_jobs()
        if not self._worker_names:
            self._refuse_endless_wait(waited=now - self._last_had_workers)

    def describe(self) -> str:
        counts = Counter(job.describe() for job in self._jobs.values())
        jobs = ", ".join(f"{count} {state}" for state, count in counts.items())
        return f"{super().describe()}; jobs: {jobs or 'none'}"

    def _note_workers(self, now: float) -> None:
        # The scheduler runs in another thread, so its dictionary is copied before it is looped over.
        names = {str(name) for name in list(self._cluster.scheduler.aliases)}
        if names != self._worker_names:
            self._worker_names = names
            self._last_change = now
        for number in self._jobs_with_workers() & self._jobs.keys():
            job = self._jobs[number]
            if not job.has_connected:
                job.has_connected = True
                self._failed_starts = 0
        if names:
            self._last_had_workers = now

    def _jobs_with_workers(self) -> set[str]:
        """The numbers of the jobs that have a worker connected. The workers of job 123 are 123, or 123-0, 123-1..."""
        return {name.partition("-")[0] for name in self._worker_names}

    def _follow(self, listed: batch.Job, now: float) -> None:
        """Act on what the queue says of one job."""
        number = listed.id
        job = self._jobs[number]
        job.state = listed.state
        job.reason = listed.reason

        if job.state in batch.WAITING:
            # It may have run before, and been queued again.
            job.without_worker_since = None
            job.has_connected = False
            if job.reason != "None":
                self._announce_once(f"Jobs wait in the queue: {job.reason}")
        elif job.state == "RUNNING":
            job.without_worker_since = job.without_worker_since or now
            timeout = self._file.ambient_dask.start_timeout
            if number in self._jobs_with_workers():
                job.without_worker_since = now
            elif now - job.without_worker_since > timeout:
                with suppress(AmbientDaskError):
                    batch.cancel(self._job_name, number)
                self._job_ended(number, how=f"ran for {format_time(timeout)} without a worker", failed_to_start=True)
        elif job.state not in (*batch.ACTIVE, "COMPLETING"):
            failed_to_start = job.state not in NO_FAULT and not job.has_connected
            self._job_ended(number, how=f"ended ({job.state.lower()})", failed_to_start=failed_to_start)

    def _job_ended(self, number: str, how: str, failed_to_start: bool) -> None:
        """Forget a job, so that it is replaced. Raises if replacing it would not help."""
        del self._jobs[number]
        self._last_change = time.monotonic()
        if failed_to_start:
            self._failed_starts += 1
        if self.finished != self._finished_at_last_loss:
            self._losses = 0
        self._losses += 1
        self._finished_at_last_loss = self.finished

        if self._failed_starts >= MOST_FAILED_STARTS and not self._worker_names:
            raise AmbientDaskError(
                f"Workers do not start: job {number} {how}, like those before it. {self._end_of_log(number)}\n"
                "Check python, job-script-prologue and interface in the cluster file."
            )
        if self._losses > MOST_LOSSES * self._jobs_wanted:
            raise AmbientDaskError(
                f"Jobs keep ending before a block is done: job {number} {how}. {self._end_of_log(number)}\n"
                "Ask for a longer walltime or more memory in the cluster file."
            )
        self.announce(f"Job {number} {how}, and is replaced")

    def _refuse_endless_wait(self, waited: float) -> None:
        """Raise if SLURM will never start the jobs, or if there has been no worker for too many seconds."""
        reasons = sorted({job.reason for job in self._jobs.values()})
        is_hopeless = bool(reasons) and all(HOPELESS.search(reason) for reason in reasons)
        # Some versions of SLURM call an account invalid for the first moments of every job.
        may_pass = "InvalidAccount" in reasons and waited <= ACCOUNT_GRACE
        if is_hopeless and not may_pass:
            raise AmbientDaskError(
                f"SLURM will never start the workers' jobs: {', '.join(reasons)}.\n"
                "Correct the queue, the account, the walltime or the size in the cluster file."
            )
        if waited > self._file.ambient_dask.queue_timeout:
            raise AmbientDaskError(
                f"No worker has started for {format_time(waited)}: {', '.join(reasons) or self._last_refusal}.\n"
                "Ask for smaller or shorter jobs, or raise ambient-dask.queue-timeout in the cluster file."
            )

    def _submit_missing_jobs(self) -> None:
        """Submit jobs until there are enough. A refusal, as for too many jobs, is tried again at the next look."""
        while len(self._jobs) < self._jobs_wanted:
            try:
                number = batch.submit_script(self._script, self._job_name)
            except UsageError:  # there is no sbatch
                raise
            except AmbientDaskError as error:
                self._last_refusal = str(error)
                # A refusal of the very first job is reported by `start`, as an error.
                if self.address or self._jobs:
                    self._announce_once(f"SLURM takes no more jobs for now: {error}")
                return
            self._jobs[number] = _FollowedJob()

    def _cancel_jobs(self) -> None:
        try:
            batch.cancel(self._job_name)
        except UsageError:  # there is no scancel
            raise
        except AmbientDaskError as error:
            self._announce_once(f"Jobs may be left ({error}). Cancel them with: scancel --name={self._job_name}")

    def _announce_once(self, text: str) -> None:
        if text not in self._announced:
            self._announced.add(text)
            self.announce(text)

    def _end_of_log(self, number: str) -> str:
        """The last lines of a job's log, for an error message."""
        path = scripts.log_file(self._file, self._output, batch.WORKER, number)
        try:
            lines = path.read_text(errors="replace").strip().splitlines()
        except OSError:
            return f"It left no log at {path}: the nodes may not see that folder."
        if not lines:
            return f"Its log, {path}, is empty."
        return "\n  ".join([f"Its log, {path}, ends:", *lines[-LOG_LINES:]])

    def _write_keys(self, exit_stack: ExitStack) -> Security:
        """Make a certificate for this run alone, in a folder that only the user can open."""
        temporary = Security.temporary()
        folder = scripts.key_folder(self._file, self._output)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(mode=0o700, parents=True)
        exit_stack.callback(shutil.rmtree, folder, ignore_errors=True)

        certificate = folder / scripts.CERTIFICATE
        key = folder / scripts.KEY
        for path, content in ((certificate, temporary.tls_worker_cert), (key, temporary.tls_worker_key)):
            path.touch(mode=0o600, exist_ok=False)  # private before it holds anything
            path.write_text(content)

        # All three roles show the same certificate, and trust no other.
        files = {"tls_ca_file": str(certificate)}
        for role in ("client", "scheduler", "worker"):
            files[f"tls_{role}_cert"] = str(certificate)
            files[f"tls_{role}_key"] = str(key)
        return Security(require_encryption=True, **files)

    def _start_scheduler(self, security: Security | None) -> SLURMCluster:
        """A cluster of dask-jobqueue that is never scaled, and so is only a scheduler."""
        slurm = self._file.slurm
        options = {"dashboard_address": dashboard.ADDRESS, "dashboard": True} | slurm.scheduler_options
        # Given only a port, as in ":8787", dask would serve the dashboard on every interface.
        host, _, port = str(options["dashboard_address"]).rpartition(":")
        options["dashboard_address"] = f"{host or '127.0.0.1'}:{port}"
        try:
            with warnings.catch_warnings(action="ignore"):  # that the dashboard takes another port
                return SLURMCluster(
                    cores=slurm.cores,
                    memory=slurm.memory,
                    interface=slurm.interface,
                    security=security,
                    scheduler_options=options,
                    silence_logs=logging.CRITICAL,
                )
        except RuntimeError as error:
            raise UsageError(
                f"The scheduler does not start: {error.__cause__ or error}.\n"
                "Correct interface or scheduler-options in the cluster file."
            ) from None
