"""Workers that die, a scheduler that goes away, and one that was up before."""

import io
import os
import shutil
import signal
import time
import urllib.request

import dask
import pytest
from rich.console import Console
from typer.testing import CliRunner

from ambient_dask import AmbientDaskError
from ambient_dask.cli import app
from ambient_dask.cluster.local import LocalWorkers
from ambient_dask.engine import graphs
from ambient_dask.engine import workers as base
from ambient_dask.project.file import load_project
from ambient_dask.project.run import run_project
from tests.support import assert_same_stores, write_network

PROJECT = 'data = { paths = ["archive"], inventory = ["stations.xml"] }\n'


@pytest.fixture
def project(tmp_path):
    write_network(tmp_path)
    (tmp_path / "project.toml").write_text(PROJECT)
    return tmp_path / "project.toml"


def test_a_scheduler_that_is_up_scans_and_works_and_stays_up(project, run, workers, monkeypatch):
    run(project.with_name("local.toml"), 'output = "local"\n' + PROJECT)
    monkeypatch.setattr(base, "SCAN_HERE", 2)
    monkeypatch.setattr(base, "SCAN_BATCH", 5)
    arguments = ["run", str(project), "--scheduler", workers.address]
    assert workers.address.startswith("tls://127.0.0.1:")
    refused = CliRunner().invoke(app, arguments)
    assert (refused.exit_code, "set distributed.comm.tls" in refused.stderr) == (2, True), refused.output

    keys = workers.client.security
    tls = {"ca-file": keys.tls_ca_file, "client": {"cert": keys.tls_client_cert, "key": keys.tls_client_key}}
    with dask.config.set({f"distributed.comm.tls.{key}": value for key, value in tls.items()}):
        result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert_same_stores(project.parent / "out", project.parent / "local", tolerance=0)
    assert workers.client.submit(abs, -1).result() == 1


def test_the_dashboard_loads_at_its_first_visit(workers):
    assert workers.client.submit(abs, -1).result() == 1
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for address in (workers.dashboard, workers.dashboard.removesuffix("status")):
        with opener.open(address, timeout=120) as page:
            assert (page.url, b"Bokeh" in page.read()) == (workers.dashboard, True)


def test_a_block_that_kills_its_workers_spares_the_others(project, monkeypatch):
    def write_there(store, files, *arguments):  # pickled by value, since workers cannot import this file
        from ambient_dask.engine.graphs import _write

        if files["waveform"] == "waveform/c/0/0/1/0":
            os.kill(os.getpid(), signal.SIGKILL)
        return _write(store, files, *arguments)

    monkeypatch.setattr(graphs, "_write", write_there)
    screen = Console(file=io.StringIO())
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), LocalWorkers(1, print) as pool:
        with pytest.raises(AmbientDaskError, match=r"2024-01-02: its worker died on every try.*\nMend"):
            run_project(load_project(project), pool, screen)
        assert "records: 2 of 3 blocks computed" in screen.file.getvalue()
        status = CliRunner().invoke(app, ["status", str(project)]).stdout
        assert "2 of 3 blocks done, 1 failed" in status
        assert "2024-01-02: its worker died" in status

        shutil.rmtree(project.parent / "out")
        pool.client.sync(pool.client.cluster.scheduler.close)
        with pytest.raises(AmbientDaskError, match="connection to the scheduler is lost"):
            run_project(load_project(project), pool, screen)


def test_a_run_goes_on_after_all_its_workers_have_died_at_once(project, monkeypatch):
    """As when all jobs reach their walltime together. Each day of correlations prefers one of the dead workers."""
    project.write_text(PROJECT + "correlate = {}\n")
    have_died = project.with_name("the workers have died")

    def write_there(store, *arguments):
        from ambient_dask.engine.graphs import _write

        if store.stem == "correlations" and not have_died.exists():
            have_died.touch()
            for pid in sorted(pids, key=lambda pid: pid == os.getpid()):  # this process last
                os.kill(pid, signal.SIGKILL)
        return _write(store, *arguments)

    class Impatient(LocalWorkers):
        def check(self):
            assert time.monotonic() < deadline, "the run hangs"
            super().check()

    deadline = time.monotonic() + 120
    screen = Console(file=io.StringIO())
    with Impatient(2, print) as pool:
        pool.client.wait_for_workers(2)
        pids = list(pool.client.run(os.getpid).values())
        monkeypatch.setattr(graphs, "_write", write_there)
        run_project(load_project(project), pool, screen)
    assert have_died.exists()
    assert "correlations: 3 of 3 blocks computed" in screen.file.getvalue()
