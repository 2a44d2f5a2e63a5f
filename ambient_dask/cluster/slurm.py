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

POLLS = (2.0, 30.0)  # s between looks at the queue: just after a change, and when nothing has changed for long
MOST_DUDS = 3  # jobs in a row that end before a worker has connected
MOST_LOSSES = 20  # of each job's workers without a block being finished in between
NO_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL")
# Reasons for waiting that no amount of it mends.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|Invalid|NotAllowed|BadConstraints|NeverSatisfied|Max\w*Per(Job|Node)|QOSMin"
)


@dataclass
class _Followed:
    state: str = "PENDING"
    reason: str = "None"
    running_since: float | None = None
    connected: bool = False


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
        self._file, self._output, self._wanted = cluster, output, cluster.jobs(count)
        self._login_host = cluster.ambient_dask.login_host or login_host
        self._name = batch.job_name(output, batch.WORKER)
        self._jobs: dict[str, _Followed] = {}
        self._names: set[str] = set()
        self._duds = self._losses = self._finished_before = 0
        self._polled = self._changed = self._had_workers = time.monotonic()
        self._said: set[str] = set()
        self._trouble = ""

    def start(self, exit_stack: ExitStack) -> Client:
        settings = DRIVER_SETTINGS | self._file.dask_settings()
        exit_stack.enter_context(dask.config.set(settings))
        scripts.log_folder(self._file, self._output).mkdir(parents=True, exist_ok=True)
        self._cancel()  # those that a dead driver left
        security = self._keys(exit_stack) if self._file.ambient_dask.tls else None
        self._cluster = exit_stack.enter_context(self._scheduler(security))
        self.dashboard, self.tunnel = dashboard.addresses(self._cluster.scheduler, self._login_host)
        client = exit_stack.enter_context(Client(self._cluster, set_as_default=False))
        exit_stack.callback(self._cancel)
        address = self._cluster.scheduler.contact_address or self._cluster.scheduler.address
        self._script = scripts.worker_script(self._file, self._output, address)
        self._fill()
        if not self._jobs:
            raise UsageError(
                f"SLURM refuses the workers' job: {self._trouble}.\n"
                "Correct the cluster file. `ambient-dask submit --dry-run` prints the script."
            )
        self._had_workers = time.monotonic()
        logs = scripts.log_folder(self._file, self._output)
        self.announce(f"Submitted {len(self._jobs)} jobs named {self._name}, with logs in {logs}")
        return client

    def check(self) -> None:
        now = time.monotonic()
        names = set(map(str, list(self._cluster.scheduler.aliases)))
        if names != self._names:
            self._names, self._changed = names, now
        for number in {name.partition("-")[0] for name in names} & self._jobs.keys():
            if not self._jobs[number].connected:
                self._jobs[number].connected, self._duds = True, 0
        if names:
            self._had_workers = now
        if now - self._polled < min(POLLS[1], max(POLLS[0], (now - self._changed) / 5)):
            return
        self._polled = now
        try:
            queue = {job.id: job for job in batch.jobs_named(self._name)}
        except AmbientDaskError as error:  # the controller is busy or restarts, and the jobs go on
            self._say(str(error))
        else:
            for number in list(self._jobs):
                self._follow(number, queue.get(number, batch.Job(number, "ENDED", "None")), now)
            self._fill()
        if not names:
            self._give_up_waiting(now - self._had_workers)

    def describe(self) -> str:
        states = Counter(
            job.state.lower() + f" ({job.reason})" * (job.state in batch.WAITING and job.reason != "None")
            for job in self._jobs.values()
        )
        return f"{super().describe()}; jobs: {', '.join(f'{n} {state}' for state, n in states.items()) or 'none'}"

    def _follow(self, number: str, job: batch.Job, now: float) -> None:
        own = self._jobs[number]
        own.state, own.reason = job.state, job.reason
        if job.state in batch.WAITING:
            own.running_since, own.connected = None, False
            if job.reason != "None":
                self._say(f"Jobs wait in the queue: {job.reason}")
        elif job.state == "RUNNING":
            own.running_since = own.running_since or now
            if any(name.partition("-")[0] == number for name in self._names):
                own.running_since = now
            elif now - own.running_since > (limit := self._file.ambient_dask.start_timeout):
                with suppress(AmbientDaskError):
                    batch.cancel(self._name, number)
                self._ended(number, f"ran for {format_time(limit)} without a worker", fault=True)
        elif job.state not in (*batch.ACTIVE, "COMPLETING"):
            self._ended(number, f"ended ({job.state.lower()})", fault=job.state not in NO_FAULT and not own.connected)

    def _ended(self, number: str, how: str, fault: bool) -> None:
        del self._jobs[number]
        self._changed = time.monotonic()
        self._duds += fault
        self._losses = self._losses + 1 if self.finished == self._finished_before else 1
        self._finished_before = self.finished
        if self._duds >= MOST_DUDS and not self._names:
            raise AmbientDaskError(
                f"Workers do not start: job {number} {how}, like those before it. {self._log(number)}\n"
                "Check python, job-script-prologue and interface in the cluster file."
            )
        if self._losses > MOST_LOSSES * self._wanted:
            raise AmbientDaskError(
                f"Jobs keep ending before a block is done: job {number} {how}. {self._log(number)}\n"
                "Ask for a longer walltime or more memory in the cluster file."
            )
        self.announce(f"Job {number} {how}, and is replaced")

    def _give_up_waiting(self, waited: float) -> None:
        reasons = sorted({job.reason for job in self._jobs.values()})
        # Some versions of SLURM call an account invalid for the first moments of every job.
        if reasons and all(map(HOPELESS.search, reasons)) and ("InvalidAccount" not in reasons or waited > 120):
            raise AmbientDaskError(
                f"SLURM will never start the workers' jobs: {', '.join(reasons)}.\n"
                "Correct the queue, the account, the walltime or the size in the cluster file."
            )
        if waited > self._file.ambient_dask.queue_timeout:
            raise AmbientDaskError(
                f"No worker has started for {format_time(waited)}: {', '.join(reasons) or self._trouble}.\n"
                "Ask for smaller or shorter jobs, or raise ambient-dask.queue-timeout in the cluster file."
            )

    def _fill(self) -> None:
        """Submit jobs until there are enough. A refusal, as for too many jobs, is tried again at the next look."""
        while len(self._jobs) < self._wanted:
            try:
                self._jobs[batch.submit_script(self._script, self._name)] = _Followed()
            except UsageError:
                raise
            except AmbientDaskError as error:
                self._trouble = str(error)
                if self.address or self._jobs:
                    self._say(f"SLURM takes no more jobs for now: {error}")
                return

    def _cancel(self) -> None:
        try:
            batch.cancel(self._name)
        except UsageError:
            raise
        except AmbientDaskError as error:
            self._say(f"Jobs may be left ({error}). Cancel them with: scancel --name={self._name}")

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.announce(text)

    def _log(self, number: str) -> str:
        path = scripts.log_file(self._file, self._output, batch.WORKER, number)
        try:
            lines = path.read_text(errors="replace").strip().splitlines()[-8:]
        except OSError:
            return f"It left no log at {path}: the nodes may not see that folder."
        return "\n  ".join([f"Its log, {path}, ends:", *lines]) if lines else f"Its log, {path}, is empty."

    def _keys(self, exit_stack: ExitStack) -> Security:
        """A certificate for this run alone, in a folder that only the user can open."""
        security, folder = Security.temporary(), scripts.key_folder(self._file, self._output)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(mode=0o700, parents=True)
        exit_stack.callback(shutil.rmtree, folder, ignore_errors=True)
        for name, content in ((scripts.CERTIFICATE, security.tls_worker_cert), (scripts.KEY, security.tls_worker_key)):
            (folder / name).touch(mode=0o600, exist_ok=False)
            (folder / name).write_text(content)
        files = {"cert": str(folder / scripts.CERTIFICATE), "key": str(folder / scripts.KEY)}
        roles = {f"tls_{role}_{k}": path for role in ("client", "scheduler", "worker") for k, path in files.items()}
        return Security(require_encryption=True, tls_ca_file=files["cert"], **roles)

    def _scheduler(self, security: Security | None) -> SLURMCluster:
        slurm = self._file.slurm
        options = {"dashboard_address": dashboard.ADDRESS, "dashboard": True} | slurm.scheduler_options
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
