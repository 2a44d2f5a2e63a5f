"""The commands that run a project, and that look at a run."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ambient_dask.cli.common import ProjectFile, WorkerCount, console, importing, reported
from ambient_dask.errors import AmbientDaskError, UsageError

if TYPE_CHECKING:
    from ambient_dask.cluster.cluster_file import ClusterFile
    from ambient_dask.project.file import Project

commands = typer.Typer()

SHOWN = 20  # damaged files
CLUSTER = typer.Option("--cluster", metavar="FILE", help="Work in SLURM jobs, as this dask-jobqueue YAML file says.")
Until = Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage, or after `scan`.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace stored correlations that were made with other settings.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Save dask's performance report, as HTML.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@commands.command()
def plan(path: ProjectFile, workers: WorkerCount = None, as_json: Json = False) -> None:
    """Tell what a run will cost. Nothing is computed, and nothing is written."""
    project = _project(path)
    with reported(path):
        with importing():
            from ambient_dask.cluster.local import LocalWorkers
            from ambient_dask.engine.estimate import estimate_lines
            from ambient_dask.project.run import estimate_project

        with LocalWorkers(workers, lambda _: None) as pool:
            estimate = estimate_project(project, pool.scan)
    typer.echo(json.dumps(estimate, indent=2) if as_json else "\n".join(estimate_lines(estimate)))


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
    submitted_from: Annotated[str | None, typer.Option(hidden=True)] = None,
    idle_drivers: Annotated[int, typer.Option(hidden=True)] = 0,
) -> None:
    """Do what is not yet done."""
    project, file = _project(path), _cluster(cluster) if cluster else None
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
        if file and cluster:
            from ambient_dask.cluster.slurm import SlurmWorkers
            from ambient_dask.cluster.submit import Submission

            pool = SlurmWorkers(file, project.output, workers, screen.print, submitted_from)
        elif scheduler:
            from ambient_dask.cluster.attached import AttachedWorkers

            pool = AttachedWorkers(scheduler, screen.print)
        else:
            from ambient_dask.cluster.local import LocalWorkers

            pool = LocalWorkers(workers, screen.print)
        pool.performance_report = performance_report
        stack.enter_context(pool)
        if file and cluster and submitted_from:
            options = _options(workers, until, overwrite, performance_report)
            submission = Submission(path, project.output, cluster, file, options, submitted_from, idle_drivers)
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
    project, file = _project(path), _cluster(cluster)
    with reported(path):
        from ambient_dask.cluster.submit import Submission
        from ambient_dask.project.run import require_inputs

        if not dry_run:
            require_inputs(project)
    with reported():
        _check_report(performance_report)
        options = _options(workers, until, overwrite, performance_report)
        submission = Submission(path, project.output, cluster, file, options)
        typer.echo(submission.preview() if dry_run else submission.submit())


@commands.command()
def status(path: ProjectFile, as_json: Json = False) -> None:
    """Show what is done, failed or skipped and why, and the dashboard of a live run."""
    from ambient_dask.project.status import project_status, status_lines

    project = _project(path)
    with reported(path):
        found = project_status(project)
    text = json.dumps(found, indent=2) if as_json else "\n".join(status_lines(found))
    typer.echo(text.encode(errors="backslashreplace").decode())


@commands.command()
def verify(path: ProjectFile) -> None:
    """Check stored blocks against their checksums, and mark bad ones to be redone."""
    project = _project(path)
    with reported(path):
        from ambient_dask.engine.store.verify import verify_output

        found = verify_output(project.output)
        typer.echo(f"Checked {found.blocks:,} blocks, {found.size / 1e6:,.1f} MB: {len(found.faults) or 'no'} faults.")
        if found.faults:
            lines = found.faults[:SHOWN] + [f"and {len(found.faults) - SHOWN:,} more"] * (len(found.faults) > SHOWN)
            raise AmbientDaskError("\n".join([*(f"  {line}" for line in lines), "`ambient-dask run` mends them."]))


def _project(path: Path) -> "Project":
    from ambient_dask.project.file import load_project

    with reported(path):
        return load_project(path)


def _cluster(path: Path) -> "ClusterFile":
    from ambient_dask.cluster.cluster_file import load_cluster

    with reported(path):
        return load_cluster(path)


def _check_report(path: Path | None) -> None:
    if path and (path.is_dir() or not path.absolute().parent.is_dir()):
        raise UsageError(f"--performance-report {path} cannot be written.\nName a file in a folder that exists.")


def _options(workers: int | None, until: str | None, overwrite: bool, report: Path | None) -> tuple[str, ...]:
    """What a submitted driver is told."""
    values = {"--workers": workers, "--until": until, "--performance-report": report and report.absolute()}
    return (*(f"{option}={value}" for option, value in values.items() if value), *["--overwrite"] * overwrite)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Make `kill`, `scancel` and a closed terminal act like Ctrl-C, so that the workers are stopped too."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [n for n in numbers if signal.getsignal(n) != signal.SIG_IGN]
    received = [signal.SIGINT.value]

    def stop(number: int, _: object) -> None:
        received.append(number)
        if len(received) != 3:  # a second signal would cut the clearing up short; only a third does
            raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, stop) for number in numbers if main}
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. Run again to go on: what is done is kept.", err=True)
        raise typer.Exit(128 + received[-1]) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
