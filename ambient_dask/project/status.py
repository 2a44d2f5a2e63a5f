"""What is done, failed or skipped. This imports nothing heavy, and reads only the driver's record."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ambient_dask.cluster.batch import DRIVER, LOGS, job_name, queued
from ambient_dask.engine.store.lock import holder
from ambient_dask.engine.store.progress import Record
from ambient_dask.errors import AmbientDaskError
from ambient_dask.project.file import Project

SHOWN = 10  # lines of each list
STATES = {
    "not started": "Nothing has run yet.",
    "queued": "Its driver waits in SLURM's queue.",
    "interrupted": "The driver died. Run again: what is done is kept.",
    "stopped": "Run again to go on.",
    "incomplete": "Run again to go on.",
}


def digest(project: Project) -> str:
    """Of a project's settings, wherever its folder lies."""
    text = project.model_dump_json(exclude_defaults=True).replace(str(project.output.parent), "")
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()


def project_status(project: Project) -> dict[str, Any]:
    """The state of a project's output folder, as values that JSON can hold."""
    output = project.output
    driver, record = holder(output), Record.load(output)
    if record.state == "running" and not driver:
        record = Record.load(output)  # it may just have ended
        record.state = "interrupted" if record.state == "running" else record.state
    if record.state != "running":
        record.forget_cluster()
    for count in record.steps.values():
        if count.done and not (output / count.store).exists():
            count.done = 0
            record.state = "incomplete" if record.state == "complete" else record.state
    jobs = []
    if not driver and (output / LOGS).exists():
        with suppress(AmbientDaskError):  # SLURM is out of reach from here
            jobs = [job._asdict() for job in queued(job_name(output, DRIVER), timeout=5)]
    values = asdict(record)
    settings = values.pop("settings")
    return values | {
        "state": "queued" if jobs else record.state,
        "output": str(output),
        "project_changed": settings not in (None, digest(project)),
        "driver": driver and {"host": driver.host, "pid": driver.pid, "job": driver.job},
        "queued": jobs,
    }


def status_lines(status: dict[str, Any]) -> Iterator[str]:
    """`project_status`, for people."""
    state = status["state"]
    when = f" since {status['started']}" if state == "running" else f" at {status['ended']}" * bool(status["ended"])
    yield f"{status['output']}: {state}{when * (state != 'queued')}. {STATES.get(state, '')}".rstrip()
    if status["message"] and not status["failures"]:
        yield from (f"  {line}" for line in status["message"].splitlines())
    if status["project_changed"]:
        yield "The project file has changed since. `ambient-dask plan` tells what is left to do."
    if driver := status["driver"]:
        yield f"Driver: process {driver['pid']} on {driver['host']}" + f", job {driver['job']}" * bool(driver["job"])
    yield from (f"Driver: job {job['id']}, {job['state'].lower()} ({job['reason']})" for job in status["queued"])
    labels = {"workers": "Workers", "dashboard": "Dashboard", "tunnel": "  from another machine, after"}
    yield from (f"{label}: {status[key]}" for key, label in labels.items() if status[key])
    width = max(map(len, status["steps"]), default=0)
    for name, count in status["steps"].items():
        failed = f", {count['failed']:,} failed" * bool(count["failed"])
        yield f"  {name:{width}}  {count['done']:,} of {count['blocks']:,} blocks done{failed}"
    skipped = [f"{count:,} times: {reason}" for reason, count in status["skipped"].items()]
    for title, lines in (("Failed:", status["failures"]), ("Skipped or in doubt (see skipped.csv):", skipped)):
        if lines:
            yield title
            yield from (f"  {line}" for line in lines[:SHOWN] + ["and more: see --json"] * (len(lines) > SHOWN))
