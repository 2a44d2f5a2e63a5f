"""SLURM's own commands."""

import hashlib
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from ambient_dask.errors import AmbientDaskError, UsageError

LOGS = "logs"  # the folder, inside the output folder, of the jobs' logs
DRIVER, WORKER = "driver", "worker"
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
WAITING = ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD")
ACTIVE = (*WAITING, "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")


class Job(NamedTuple):
    """A line of the queue."""

    id: str
    state: str
    reason: str


def job_name(output: Path, role: str) -> str:
    """The name that all drivers, or all workers, of an output folder share. They are found and cancelled by it."""
    return f"ambient-dask-{hashlib.blake2b(os.fsencode(output.resolve()), digest_size=4).hexdigest()}-{role}"


def submit_script(script: str, name: str, *options: str) -> str:
    """Queue a job, and return its number."""
    answer = _call("sbatch", "--parsable", f"--job-name={name}", *options, text=script)
    if not (found := re.search(r"^(?:Submitted batch job )?(\d+)(?:;.*)?$", answer, re.MULTILINE)):
        raise AmbientDaskError(f"sbatch gave no job number: {answer.strip()}")
    return found[1]


def jobs_named(name: str, timeout: float = 60) -> list[Job]:
    """This user's jobs of a name, with those that ended in the last minutes."""
    options = ("--noheader", "--states=all", f"--user={os.getuid()}", f"--name={name}", "--format=%i|%T|%r")
    lines = _call("squeue", *options, timeout=timeout).splitlines()
    return [Job(*line.strip().split("|", 2)) for line in lines if line.count("|") >= 2]


def queued(name: str, timeout: float = 60) -> list[Job]:
    """This user's jobs of a name that wait or run."""
    return [job for job in jobs_named(name, timeout) if job.state in ACTIVE]


def cancel(name: str, *numbers: str) -> None:
    """Cancel this user's jobs of a name: all, or those with these numbers."""
    _call("scancel", f"--user={os.getuid()}", f"--name={name}", *numbers)


def seconds_left(job: str) -> float:
    """Of a running job's walltime."""
    return walltime_seconds(_call("squeue", "--noheader", f"--jobs={job}", "--format=%L").strip())


def walltime_seconds(text: str) -> float:
    """From SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S. Zero stands for no limit."""
    if text.upper() in ("UNLIMITED", "INFINITE", "NOT_SET"):
        return float("inf")
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        raise ValueError('it should be a time as SLURM writes it, such as "04:00:00" or "2-00:00:00"')
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(n * unit for n, unit in zip(parts, units, strict=False)) or float("inf")


def _call(*command: str, text: str = "", timeout: float = 120) -> str:
    # A driver's own job must not pass its size on to the jobs that it submits, and users' defaults for squeue and
    # scancel must not hide jobs.
    dropped = ("SLURM_", "SQUEUE_", "SCANCEL_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped) or k.startswith(KEPT_VARIABLES)}
    try:
        result = subprocess.run(
            command,
            input=os.fsencode(text),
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
        raise AmbientDaskError(" ".join(result.stderr.decode(errors="replace").split()) or f"{command[0]} failed")
    return result.stdout.decode(errors="replace")
