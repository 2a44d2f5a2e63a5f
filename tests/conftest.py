"""Fixtures for all tests: the real data, and runs on worker processes that the tests share."""

import io
import os
import shutil
from pathlib import Path

import dask
import pytest
from rich.console import Console

from ambient_dask.cluster.local import LocalWorkers
from ambient_dask.project.file import load_project
from ambient_dask.project.run import run_project
from tests import one_node_slurm
from tests.support import write_network


def lacking(reason):
    """Skip a test for want of data or a tool. In CI, nothing may be lacking."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real records."""
    if folder := os.environ.get("AMBIENT_DASK_DATA"):
        return Path(folder).resolve()
    lacking("AMBIENT_DASK_DATA does not point at the real records")


@pytest.fixture(scope="session")
def chromium():
    """The path of a Chromium, for playwright."""
    return shutil.which("chromium") or shutil.which("chromium-browser") or lacking("there is no chromium on the PATH")


@pytest.fixture(scope="session")
def slurm():
    """A one-node SLURM of the session's own, which SLURM's commands then talk to."""
    if absent := one_node_slurm.absent():
        lacking(f"SLURM is not installed: there is no {absent}")
    with one_node_slurm.running() as configuration, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(configuration))
        yield


@pytest.fixture(scope="session")
def workers():
    """One worker process for the whole session, since starting one takes longer than most tests."""
    with LocalWorkers(1, lambda _: None) as pool:
        yield pool


@pytest.fixture(scope="session")
def run(workers):
    """``run(path, text)`` writes a project file if given its text, runs it, and returns what it printed."""

    def run(path, text=None, **options):
        if text is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        screen = Console(file=io.StringIO(), markup=False, highlight=False, soft_wrap=True)
        run_project(load_project(path), workers, screen, **options)
        return screen.file.getvalue()

    return run


@pytest.fixture(scope="module")
def clean(tmp_path_factory, run, request):
    """The output of a finished run of a module's PROJECT on its STATIONS and DAYS."""
    folder = tmp_path_factory.mktemp("clean")
    write_network(folder, request.module.STATIONS, request.module.DAYS)
    run(folder / "project.toml", request.module.PROJECT)
    return folder / "out"


@pytest.fixture
def project(clean, tmp_path):
    """The project file of a copy of that run."""
    return shutil.copytree(clean.parent, tmp_path / "copy") / "project.toml"
