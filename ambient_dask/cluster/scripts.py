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

CERTIFICATE = "certificate.pem"
KEY = "key.pem"
SHELL_VARIABLE = re.compile(r"(\$\w+|\$\{\w+(?::-[\w/.-]*)?\})")  # $NAME, ${NAME} or ${NAME:-default}


class _Job(SLURMJob):
    worker_process_threads = 1  # ObsPy's readers are not safe in threads


def worker_script(cluster: ClusterFile, output: Path, scheduler: str) -> str:
    """The script of one job of workers. They are named after the job's number, which tells the driver their job."""
    slurm = cluster.slurm
    variables = _as_environment(tuning.WORKER_SETTINGS | cluster.dask_settings())
    job = _Job(
        shlex.quote(scheduler),
        name='"$SLURM_JOB_ID"',
        cores=slurm.cores,
        memory=slurm.memory,
        processes=cluster.processes,
        nanny=slurm.nanny,
        interface=slurm.interface,
        death_timeout=round(slurm.death_timeout),
        local_directory=_quoted_but_for_variables(slurm.local_directory) if slurm.local_directory else None,
        worker_command=slurm.worker_command,
        worker_extra_args=_worker_arguments(cluster, output),
        python=f"exec {_python(cluster)}",  # in place of the shell, so that SLURM's signals reach it
        job_script_prologue=_prologue(cluster, variables),
        **_request(cluster, slurm.model_dump(), output, WORKER),
    )
    return job.job_script()


def driver_script(cluster: ClusterFile, output: Path, arguments: Sequence[str]) -> str:
    """The job that runs ``ambient-dask`` with these arguments. If it is preempted, SLURM queues it again."""
    driver = cluster.ambient_dask.driver
    # The driver inherits the workers' request, apart from its size.
    inherited = cluster.slurm.model_dump(exclude={"job_cpu", "job_mem"})
    values = inherited | driver.model_dump(exclude_none=True)
    request = _request(cluster, values, output, DRIVER, more_directives=["--requeue"])
    job = _Job(cores=driver.cores, memory=driver.memory, processes=1, **request)

    prologue = _prologue(cluster, {"PYTHONUNBUFFERED": "1"})  # so that the log can be followed
    command = f"exec {_python(cluster)} -m ambient_dask {shlex.join(arguments)}"
    return "\n".join([job.shebang, "", job.job_header, "", *prologue, command, ""])


def log_folder(cluster: ClusterFile, output: Path) -> Path:
    """Where the jobs write their logs."""
    given = cluster.slurm.log_directory
    return _expanded(given) if given else output / LOGS


def log_file(cluster: ClusterFile, output: Path, role: str, job: str) -> Path:
    """The log of one job."""
    return log_folder(cluster, output) / f"{role}-{job}.log"


def key_folder(cluster: ClusterFile, output: Path) -> Path:
    """Where the workers find the run's certificate and key."""
    shared = cluster.slurm.shared_temp_directory
    if shared:
        return _expanded(shared) / f".{job_name(output, 'tls')}"
    return output / STATE / "tls"


def _worker_arguments(cluster: ClusterFile, output: Path) -> list[str]:
    """The options of dask's worker command. The user's come last."""
    slurm = cluster.slurm
    arguments = ["--preload", tuning.__name__, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    # If the scheduler listens only on loopback, so do the workers, unless the user has chosen their network.
    network_is_chosen = slurm.interface or re.search("--host|--interf", " ".join(slurm.worker_extra_args))
    if slurm.scheduler_options.get("host") in LOOPBACK and not network_is_chosen:
        arguments += ["--host", "127.0.0.1"]

    if cluster.ambient_dask.tls:
        folder = key_folder(cluster, output)
        certificate = shlex.quote(str(folder / CERTIFICATE))
        key = shlex.quote(str(folder / KEY))
        # The certificate is self-signed, and so serves as the authority too.
        arguments += ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    return [*arguments, *slurm.worker_extra_args]


def _as_environment(settings: dict[str, Any]) -> dict[str, str]:
    """Settings of dask as the environment variables that it reads: a.b-c becomes DASK_A__B_C."""
    variables = {}
    for key, value in settings.items():
        name = key.upper().replace(".", "__").replace("-", "_")
        variables[f"DASK_{name}"] = repr(value)
    return variables


def _request(
    cluster: ClusterFile, values: dict[str, Any], output: Path, role: str, more_directives: Sequence[str] = ()
) -> dict[str, Any]:
    """The arguments of a job that become its #SBATCH lines."""
    folder = str(log_folder(cluster, output))
    if not folder.isprintable() or "\\" in folder:
        raise UsageError(f"SLURM cannot write logs to {folder!r}.\nSet jobqueue.slurm.log-directory to a plainer path.")
    # In the name of a log, SLURM reads %j as the job's number and %% as a percent sign.
    log = shlex.quote(f"{folder.replace('%', '%%')}/{role}-%j.log")

    request = {key: values.get(key) for key in Request.model_fields}
    to_skip = request["job_directives_skip"] or ()
    directives = [f"--output={log}", "--open-mode=append", *more_directives]
    directives = [line for line in directives if not any(part in line for part in to_skip)]
    directives += request["job_extra_directives"] or ()
    return request | {
        "job_extra_directives": directives,
        "job_name": job_name(output, role),
        "shebang": cluster.slurm.shebang,
    }


def _prologue(cluster: ClusterFile, variables: dict[str, str]) -> list[str]:
    """The lines of shell before a job's command: the user's, and then the environment variables."""
    one_thread = dict.fromkeys(tuning.THREAD_VARIABLES, "1")
    exports = [f"export {name}={shlex.quote(value)}" for name, value in (one_thread | variables).items()]
    return [*cluster.slurm.job_script_prologue, *exports]


def _python(cluster: ClusterFile) -> str:
    """The key `python` is a path, which is quoted, or a command such as ``apptainer exec image.sif python``."""
    python = cluster.slurm.python or sys.executable
    return shlex.quote(python) if os.path.isfile(python) else python  # noqa: PTH113


def _quoted_but_for_variables(path: str) -> str:
    """A path as one word of the shell, in which variables are expanded on the node and nothing is run."""
    path = re.sub("^~(?=/|$)", "${HOME}", path)
    quoted = []
    # The split alternates between plain text and variables.
    for index, part in enumerate(SHELL_VARIABLE.split(path)):
        if index % 2:
            quoted.append(f'"{part}"')
        elif part:
            quoted.append(shlex.quote(part))
    return "".join(quoted)


def _expanded(path: str) -> Path:
    """A path with its variables and ~ expanded here, on the driver."""
    return Path(os.path.expandvars(path)).expanduser().absolute()
