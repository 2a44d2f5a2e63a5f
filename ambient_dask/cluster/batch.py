"""Calls of SLURM's commands: sbatch, squeue and scancel."""

import hashlib
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from ambient_dask.errors import AmbientDaskError, UsageError

LOGS = "logs"  # the folder, inside the output folder, of the jobs' logs
DRIVER = "driver"  # the two roles of a job
WORKER = "worker"

# A driver's job must not pass its size on to the jobs that it submits, and a user's defaults for squeue and scancel
# must not hide jobs. So these environment variables are dropped, apart from those that say how to reach SLURM.
DROPPED_VARIABLES = ("SLURM_", "SQUEUE_", "SCANCEL_")
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")

# SLURM's states of a job that has not started, and of one that has not ended.
WAITING = ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD")
ACTIVE = (*WAITING, "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")


class Job(NamedTuple):
    """A line of the queue."""

    id: str
    state: str
    reason: str
    """Why it waits. SLURM writes "None" where there is no reason."""


def job_name(output: Path, role: str) -> str:
    """The name that all drivers, or all workers, of an output folder share. They are found and cancelled by it."""
    folder_hash = hashlib.blake2b(os.fsencode(output.resolve()), digest_size=4).hexdigest()
    return f"ambient-dask-{folder_hash}-{role}"


def submit_script(script: str, name: str, *options: str) -> str:
    """Queue a job, and return its number."""
    answer = _call("sbatch", "--parsable", f"--job-name={name}", *options, stdin=script)
    # The answer is "123", "123;cluster" or "Submitted batch job 123", perhaps among other lines.
    found = re.search(r"^(?:Submitted batch job )?(\d+)(?:;.*)?$", answer, re.MULTILINE)
    if not found:
        raise AmbientDaskError(f"sbatch gave no job number: {answer.strip()}")
    return found[1]


def jobs_named(name: str, timeout: float = 60) -> list[Job]:
    """This user's jobs of a name, with those that ended in the last minutes."""
    answer = _call(
        "squeue",
        "--noheader",
        "--states=all",
        f"--user={os.getuid()}",
        f"--name={name}",
        "--format=%i|%T|%r",  # number, state and reason
        timeout=timeout,
    )
    rows = [line.strip().split("|", 2) for line in answer.splitlines()]
    return [Job(*row) for row in rows if len(row) == 3]


def queued(name: str, timeout: float = 60) -> list[Job]:
    """This user's jobs of a name that wait or run."""
    return [job for job in jobs_named(name, timeout) if job.state in ACTIVE]


def cancel(name: str, *numbers: str) -> None:
    """Cancel this user's jobs of a name: all, or those with these numbers."""
    _call("scancel", f"--user={os.getuid()}", f"--name={name}", *numbers)


def seconds_left(job: str) -> float:
    """The time that remains of a running job's walltime."""
    answer = _call("squeue", "--noheader", f"--jobs={job}", "--format=%L")
    return walltime_seconds(answer.strip())


def walltime_seconds(text: str) -> float:
    """A walltime in seconds, from any of SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S.

    Infinite where there is no limit, which SLURM also writes as zero.
    """
    if text.upper() in ("UNLIMITED", "INFINITE", "NOT_SET"):
        return float("inf")
    found = re.fullmatch(r"(?:(?P<days>\d+)-)?(?P<clock>\d+(?::\d+){0,2})", text)
    if not found:
        raise ValueError('it should be a time as SLURM writes it, such as "04:00:00" or "2-00:00:00"')
    numbers = [int(number) for number in found["clock"].split(":")]
    starts_with_hours = found["days"] or len(numbers) == 3
    units = (3600, 60, 1) if starts_with_hours else (60, 1)
    seconds = sum(number * unit for number, unit in zip(numbers, units, strict=False))
    seconds += 86400 * int(found["days"] or 0)
    return seconds or float("inf")


def _call(*command: str, stdin: str = "", timeout: float = 120) -> str:
    """Run one of SLURM's commands, and return what it prints."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(KEPT_VARIABLES) or not name.startswith(DROPPED_VARIABLES)
    }
    try:
        result = subprocess.run(
            command,
            input=os.fsencode(stdin),
            capture_output=True,
            env=environment,
            timeout=timeout,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
    except FileNotFoundError:
        raise UsageError(
            f"SLURM's command {command[0]} is not on the PATH.\nRun this on a login node, or leave out --cluster."
        ) from None
    except subprocess.TimeoutExpired:
        raise AmbientDaskError(f"{command[0]} did not answer within {timeout:g} s") from None
    if result.returncode:
        complaint = result.stderr.decode(errors="replace")
        on_one_line = " ".join(complaint.split())
        raise AmbientDaskError(on_one_line or f"{command[0]} failed")
    return result.stdout.decode(errors="replace")
