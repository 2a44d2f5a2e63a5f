"""What is done, failed or skipped. This imports nothing heavy, and reads only the driver's record."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ambient_dask.cluster.batch import DRIVER, LOGS, Job, job_name, queued
from ambient_dask.engine.store.lock import holder
from ambient_dask.engine.store.progress import Record
from ambient_dask.errors import AmbientDaskError
from ambient_dask.project.file import Project

MOST_LINES = 10  # of the failures, and of the reasons for skipping
SQUEUE_TIMEOUT = 5  # s
EXPLANATIONS = {
    "not started": "Nothing has run yet.",
    "queued": "Its driver waits in SLURM's queue.",
    "interrupted": "The driver died. Run again: what is done is kept.",
    "stopped": "Run again to go on.",
    "incomplete": "Run again to go on.",
}


def digest(project: Project) -> str:
    """A hash of a project's settings, which stays the same when its folder is moved."""
    text = project.model_dump_json(exclude_defaults=True).replace(str(project.output.parent), "")
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()


def project_status(project: Project) -> dict[str, Any]:
    """The state of a project's output folder, as values that JSON can hold."""
    output = project.output
    driver = holder(output)
    record = _current_record(output, has_driver=bool(driver))
    queued_drivers = [] if driver else _queued_drivers(output)

    status = asdict(record)
    digest_of_last_run = status.pop("settings")
    return status | {
        "state": "queued" if queued_drivers else record.state,
        "output": str(output),
        "project_changed": digest_of_last_run not in (None, digest(project)),
        "driver": {"host": driver.host, "pid": driver.pid, "job": driver.job} if driver else None,
        "queued": [job._asdict() for job in queued_drivers],
    }


def status_lines(status: dict[str, Any]) -> Iterator[str]:
    """The result of `project_status`, as lines of text."""
    yield _headline(status)
    if status["message"] and not status["failures"]:
        for line in status["message"].splitlines():
            yield f"  {line}"
    if status["project_changed"]:
        yield "The project file has changed since. `ambient-dask plan` tells what is left to do."
    yield from _cluster_lines(status)
    yield from _step_lines(status["steps"])
    yield from _list_lines("Failed:", status["failures"])
    skipped = [f"{count:,} times: {reason}" for reason, count in status["skipped"].items()]
    yield from _list_lines("Skipped or in doubt (see skipped.csv):", skipped)


def _current_record(output: Path, has_driver: bool) -> Record:
    """The driver's record, corrected for what has happened since it was written."""
    record = Record.load(output)
    if record.state == "running" and not has_driver:
        # The run may have ended just now. If the record still says that it runs, the driver has died.
        record = Record.load(output)
        if record.state == "running":
            record.state = "interrupted"
    if record.state != "running":
        record.forget_cluster()
    for count in record.steps.values():
        store_is_deleted = count.done and not (output / count.store).exists()
        if store_is_deleted:
            count.done = 0
            if record.state == "complete":
                record.state = "incomplete"
    return record


def _queued_drivers(output: Path) -> list[Job]:
    """The driver's jobs in SLURM's queue. Only a project that has used SLURM has a folder of logs."""
    if (output / LOGS).exists():
        with suppress(AmbientDaskError):  # SLURM is out of reach from here
            return queued(job_name(output, DRIVER), timeout=SQUEUE_TIMEOUT)
    return []


def _headline(status: dict[str, Any]) -> str:
    state = status["state"]
    if state == "running":
        when = f" since {status['started']}"
    elif state != "queued" and status["ended"]:
        when = f" at {status['ended']}"
    else:
        when = ""
    explanation = EXPLANATIONS.get(state, "")
    return f"{status['output']}: {state}{when}. {explanation}".rstrip()


def _cluster_lines(status: dict[str, Any]) -> Iterator[str]:
    """Where the driver, the workers and the dashboard are."""
    if driver := status["driver"]:
        in_job = f", job {driver['job']}" if driver["job"] else ""
        yield f"Driver: process {driver['pid']} on {driver['host']}{in_job}"
    for job in status["queued"]:
        yield f"Driver: job {job['id']}, {job['state'].lower()} ({job['reason']})"
    labels = {"workers": "Workers", "dashboard": "Dashboard", "tunnel": "  from another machine, after"}
    for key, label in labels.items():
        if status[key]:
            yield f"{label}: {status[key]}"


def _step_lines(steps: dict[str, dict[str, Any]]) -> Iterator[str]:
    width = max(map(len, steps), default=0)
    for name, count in steps.items():
        failed = f", {count['failed']:,} failed" if count["failed"] else ""
        yield f"  {name:{width}}  {count['done']:,} of {count['blocks']:,} blocks done{failed}"


def _list_lines(title: str, entries: list[str]) -> Iterator[str]:
    """A title and the first entries under it, or nothing if there are none."""
    if entries:
        yield title
    for entry in entries[:MOST_LINES]:
        yield f"  {entry}"
    if len(entries) > MOST_LINES:
        yield "  and more: see --json"
