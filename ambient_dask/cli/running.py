"""The commands that run a project, and that look at a run."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ambient_dask.cli.common import ProjectFile, WorkerCount, console, importing, read_project, reported
from ambient_dask.errors import AmbientDaskError, UsageError

if TYPE_CHECKING:
    from ambient_dask.cluster.cluster_file import ClusterFile

commands = typer.Typer()

MOST_FAULTS_SHOWN = 20  # by `verify`
CLUSTER = typer.Option("--cluster", metavar="FILE", help="Work in SLURM jobs, as this dask-jobqueue YAML file says.")
Until = Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage, or after `scan`.")]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite", help="Replace stored correlations that were made with other settings, or before a correction."
    ),
]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Save dask's performance report, as HTML.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@commands.command()
def plan(path: ProjectFile, workers: WorkerCount = None, as_json: Json = False) -> None:
    """Tell what a run will cost, and what it makes anew. Nothing is computed or written."""
    project = read_project(path)
    with reported(path):
        with importing():
            from ambient_dask.cluster.local import LocalWorkers
            from ambient_dask.engine.estimate import estimate_lines
            from ambient_dask.project.run import estimate_project

        with LocalWorkers(workers, announce=lambda _: None) as pool:
            estimate = estimate_project(project, pool.scan)
    if as_json:
        typer.echo(json.dumps(estimate, indent=2))
    else:
        typer.echo("\n".join(estimate_lines(estimate)))


@commands.command()
def run(
    path: ProjectFile,
    workers: WorkerCount = None,
    cluster: Annotated[Path | None, CLUSTER] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a dask scheduler that is up: its address or its file.")
    ] = None,
    until: Until = None,
    overwrite: Overwrite = False,
    performance_report: Report = None,
    # The scripts that `submit` writes pass these two: see `Submission`.
    submitted_from: Annotated[str | None, typer.Option(hidden=True)] = None,
    idle_drivers: Annotated[int, typer.Option(hidden=True)] = 0,
) -> None:
    """Do what is not yet done."""
    project = read_project(path)
    cluster_file = _read_cluster(cluster) if cluster else None
    with reported():
        _check_report(performance_report)
        if scheduler and (cluster or workers):
            raise UsageError("--scheduler brings its own workers.\nLeave out --cluster and --workers.")
    with reported(path), _stoppable(), ExitStack() as stack:
        with importing():
            from ambient_dask.engine.workers import Workers
            from ambient_dask.project.run import run_project

        screen = console()
        pool: Workers
        if cluster_file:
            from ambient_dask.cluster.slurm import SlurmWorkers
            from ambient_dask.cluster.submit import Submission

            pool = SlurmWorkers(cluster_file, project.output, workers, screen.print, login_host=submitted_from)
        elif scheduler:
            from ambient_dask.cluster.attached import AttachedWorkers

            pool = AttachedWorkers(scheduler, screen.print)
        else:
            from ambient_dask.cluster.local import LocalWorkers

            pool = LocalWorkers(workers, screen.print)
        pool.performance_report = performance_report
        stack.enter_context(pool)
        if cluster and cluster_file and submitted_from:
            # This process is itself a batch job, so it queues a successor before its walltime ends.
            submission = Submission(
                project=path,
                output=project.output,
                cluster_path=cluster,
                cluster=cluster_file,
                options=_driver_options(workers, until, overwrite, performance_report),
                login_host=submitted_from,
                idle_drivers=idle_drivers,
            )
            stack.enter_context(submission.handing_over(pool))
        run_project(project, pool, screen, until, overwrite)


@commands.command()
def submit(
    path: ProjectFile,
    cluster: Annotated[Path, CLUSTER],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the scripts, and submit nothing.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Worker processes. By default, as the cluster file says.")
    ] = None,
    until: Until = None,
    overwrite: Overwrite = False,
    performance_report: Report = None,
) -> None:
    """Run the driver itself as a SLURM job."""
    project = read_project(path)
    cluster_file = _read_cluster(cluster)
    with reported(path):
        from ambient_dask.cluster.submit import Submission
        from ambient_dask.project.run import require_inputs

        if not dry_run:
            require_inputs(project)
    with reported():
        _check_report(performance_report)
        submission = Submission(
            project=path,
            output=project.output,
            cluster_path=cluster,
            cluster=cluster_file,
            options=_driver_options(workers, until, overwrite, performance_report),
        )
        typer.echo(submission.preview() if dry_run else submission.submit())


@commands.command()
def status(path: ProjectFile, as_json: Json = False) -> None:
    """Show what is done, failed or skipped and why, and the dashboard of a live run."""
    from ambient_dask.project.status import project_status, status_lines

    project = read_project(path)
    with reported(path):
        found = project_status(project)
    text = json.dumps(found, indent=2) if as_json else "\n".join(status_lines(found))
    # File names that are not UTF-8 could not be printed otherwise.
    typer.echo(text.encode(errors="backslashreplace").decode())


@commands.command()
def verify(path: ProjectFile) -> None:
    """Check stored blocks against their checksums, and mark bad ones to be redone."""
    project = read_project(path)
    with reported(path):
        from ambient_dask.engine.store.verify import verify_output

        checked = verify_output(project.output)
        faults = checked.faults
        typer.echo(f"Checked {checked.blocks:,} blocks, {checked.size / 1e6:,.1f} MB: {len(faults) or 'no'} faults.")
        if faults:
            lines = [f"  {fault}" for fault in faults[:MOST_FAULTS_SHOWN]]
            if len(faults) > MOST_FAULTS_SHOWN:
                lines.append(f"  and {len(faults) - MOST_FAULTS_SHOWN:,} more")
            lines.append("`ambient-dask run` mends them.")
            raise AmbientDaskError("\n".join(lines))


def _read_cluster(path: Path) -> "ClusterFile":
    """Load a cluster file, or exit with a message that says what is wrong with it."""
    from ambient_dask.cluster.cluster_file import load_cluster

    with reported(path):
        return load_cluster(path)


def _check_report(path: Path | None) -> None:
    """Refuse a bad path for the performance report before the run, since the report is written only at its end."""
    if path and (path.is_dir() or not path.absolute().parent.is_dir()):
        raise UsageError(f"--performance-report {path} cannot be written.\nName a file in a folder that exists.")


def _driver_options(workers: int | None, until: str | None, overwrite: bool, report: Path | None) -> tuple[str, ...]:
    """The options of `run` that a submitted driver is started with."""
    options = []
    if workers:
        options.append(f"--workers={workers}")
    if until:
        options.append(f"--until={until}")
    if report:
        options.append(f"--performance-report={report.absolute()}")
    if overwrite:
        options.append("--overwrite")
    return tuple(options)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Make `kill`, `scancel` and a closed terminal act like Ctrl-C, so that the workers are stopped too."""
    # Windows has no SIGHUP. A signal that is ignored already, as SIGHUP is under nohup, stays ignored.
    available = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handled = [number for number in available if signal.getsignal(number) != signal.SIG_IGN]
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        # The second signal is ignored, since it would cut the clean-up short. A third does that.
        if len(received) != 2:
            raise KeyboardInterrupt

    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
        previous_handlers = {number: signal.signal(number, stop) for number in handled}
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. Run again to go on: what is done is kept.", err=True)
        last_signal = received[-1] if received else signal.SIGINT.value
        raise typer.Exit(128 + last_signal) from None  # the shell's convention
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
