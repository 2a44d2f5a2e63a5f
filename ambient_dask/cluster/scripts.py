"""The batch scripts of the workers and of the driver."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ambient_dask.cluster import tuning
from ambient_dask.cluster.batch import DRIVER, LOGS, WORKER, job_name
from ambient_dask.cluster.cluster_file import ClusterFile, Request
from ambient_dask.cluster.dashboard import LOOPBACK
from ambient_dask.cluster.jobqueue import SLURMJob
from ambient_dask.engine.store import STATE
from ambient_dask.errors import UsageError

CERTIFICATE, KEY = "certificate.pem", "key.pem"


class _Job(SLURMJob):
    worker_process_threads = 1  # ObsPy's readers are not safe in threads


def worker_script(cluster: ClusterFile, output: Path, scheduler: str) -> str:
    """One job of workers, which are named after its number."""
    slurm = cluster.slurm
    arguments = ["--preload", tuning.__name__, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    given = " ".join(slurm.worker_extra_args)
    if slurm.scheduler_options.get("host") in LOOPBACK and not (slurm.interface or re.search("--host|--interf", given)):
        arguments += ["--host", "127.0.0.1"]
    if cluster.ambient_dask.tls:
        certificate, key = (shlex.quote(str(key_folder(cluster, output) / name)) for name in (CERTIFICATE, KEY))
        arguments += ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    settings = tuning.WORKER_SETTINGS | cluster.dask_settings()
    variables = {f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": repr(v) for key, v in settings.items()}
    job = _Job(
        shlex.quote(scheduler),
        name='"$SLURM_JOB_ID"',
        cores=slurm.cores,
        memory=slurm.memory,
        processes=cluster.processes,
        nanny=slurm.nanny,
        interface=slurm.interface,
        death_timeout=round(slurm.death_timeout),
        local_directory=slurm.local_directory and _expanding(slurm.local_directory),
        worker_command=slurm.worker_command,
        worker_extra_args=[*arguments, *slurm.worker_extra_args],
        python=f"exec {_python(cluster)}",
        job_script_prologue=_prologue(cluster, variables),
        **_request(cluster, slurm.model_dump(), output, WORKER),
    )
    return job.job_script()


def driver_script(cluster: ClusterFile, output: Path, arguments: Sequence[str]) -> str:
    """The job that runs ``ambient-dask`` with these arguments. If it is preempted, SLURM queues it again."""
    driver = cluster.ambient_dask.driver
    values = cluster.slurm.model_dump(exclude={"job_cpu", "job_mem"}) | driver.model_dump(exclude_none=True)
    request = _request(cluster, values, output, DRIVER, "--requeue")
    job = _Job(cores=driver.cores, memory=driver.memory, processes=1, **request)
    command = f"exec {_python(cluster)} -m ambient_dask {shlex.join(arguments)}"
    return "\n".join([job.shebang, "", job.job_header, "", *_prologue(cluster, {"PYTHONUNBUFFERED": "1"}), command, ""])


def log_folder(cluster: ClusterFile, output: Path) -> Path:
    """Where the jobs write their logs."""
    return _folder(cluster.slurm.log_directory) if cluster.slurm.log_directory else output / LOGS


def log_file(cluster: ClusterFile, output: Path, role: str, job: str) -> Path:
    """The log of one job."""
    return log_folder(cluster, output) / f"{role}-{job}.log"


def key_folder(cluster: ClusterFile, output: Path) -> Path:
    """Where the workers find the run's certificate and key."""
    shared = cluster.slurm.shared_temp_directory
    return _folder(shared) / f".{job_name(output, 'tls')}" if shared else output / STATE / "tls"


def _request(cluster: ClusterFile, values: dict[str, Any], output: Path, role: str, *more: str) -> dict[str, Any]:
    """The arguments of a job that become its directives."""
    folder = str(log_folder(cluster, output))
    if not folder.isprintable() or "\\" in folder:
        raise UsageError(f"SLURM cannot write logs to {folder!r}.\nSet jobqueue.slurm.log-directory to a plainer path.")
    log = shlex.quote(f"{folder.replace('%', '%%')}/{role}-%j.log")
    request = {key: values.get(key) for key in Request.model_fields}
    skipped = request["job_directives_skip"] or ()
    own = [line for line in (f"--output={log}", "--open-mode=append", *more) if not any(s in line for s in skipped)]
    request["job_extra_directives"] = [*own, *(request["job_extra_directives"] or ())]
    return request | {"job_name": job_name(output, role), "shebang": cluster.slurm.shebang}


def _prologue(cluster: ClusterFile, variables: dict[str, str]) -> list[str]:
    variables = dict.fromkeys(tuning.THREAD_VARIABLES, "1") | variables
    exports = [f"export {key}={shlex.quote(value)}" for key, value in variables.items()]
    return [*cluster.slurm.job_script_prologue, *exports]


def _python(cluster: ClusterFile) -> str:
    """The key `python` is a path, or a command such as ``apptainer exec image.sif python``."""
    python = cluster.slurm.python or sys.executable
    return shlex.quote(python) if os.path.isfile(python) else python  # noqa: PTH113


def _expanding(path: str) -> str:
    """A path as one word of the shell, in which variables are expanded and nothing is run."""
    parts = re.split(r"(\$\w+|\$\{\w+(?::-[\w/.-]*)?\})", re.sub("^~(?=/|$)", "${HOME}", path))
    return "".join(f'"{part}"' if i % 2 else shlex.quote(part) for i, part in enumerate(parts) if part)


def _folder(text: str) -> Path:
    return Path(os.path.expandvars(text)).expanduser().absolute()
