"""Runs on a real SLURM. They are held at their correlations while the tests look at them."""

import io
import json
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml
from distributed import Client, Security
from rich.console import Console

from ambient_dask import AmbientDaskError
from ambient_dask.cluster import batch
from ambient_dask.cluster.cluster_file import load_cluster
from ambient_dask.cluster.slurm import SlurmWorkers
from ambient_dask.project.file import load_project
from ambient_dask.project.run import run_project
from ambient_dask.project.status import project_status
from tests.one_node_slurm import wait_for
from tests.support import assert_same_stores, command, write_network

PROJECT = 'data = { paths = ["archive"], inventory = ["stations.xml"] }\ncorrelate = {}\nstack = {}\n'
SHIPPED = Path(__file__).parents[2] / "cluster_configs" / "slurm-local.yaml"
GATE = Path(__file__).with_name("gate.py")
SHOWN_NAMES = """(name) => window.Bokeh?.documents.some(document => [...document.all_models].some(
    model => model.type == "ColumnDataSource" && Array.from(model.data["show-name"] ?? []).includes(name)))"""


class Site:
    """A copy of the project, with the shipped cluster file and changes to it."""

    def __init__(self, local, folder, ambient_dask=None, **slurm):
        self.folder = shutil.copytree(local, folder, ignore=shutil.ignore_patterns("out"))
        self.project = folder / "project.toml"
        self.cluster = folder / "cluster.yaml"
        self.output = folder / "out"
        values = yaml.safe_load(SHIPPED.read_text())
        values["jobqueue"]["slurm"] |= slurm
        values["jobqueue"]["slurm"]["worker-extra-args"] += ["--preload", str(GATE)]
        values["ambient-dask"] |= ambient_dask or {}
        self.cluster.write_text(yaml.safe_dump(values))

    def start(self, *options):
        arguments = [sys.executable, "-m", "ambient_dask", "run", self.project, "--cluster", self.cluster, *options]
        with (self.folder / "screen").open("w") as screen:
            self.driver = subprocess.Popen(
                arguments, stdout=screen, stderr=screen, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
            )

    def command(self, name, *options):
        return command(name, self.project, *options)

    def status(self):
        return project_status(load_project(self.project))

    def screen(self):
        return (self.folder / "screen").read_text()

    def jobs(self, role=batch.WORKER, state=None):
        jobs = batch.jobs_named(batch.job_name(self.output, role))
        return [job.id for job in jobs if job.state in ([state] if state else batch.ACTIVE)]

    def hold(self, *stores):
        """Keep the workers from writing these stores, and let them write the others. See gate.py."""
        for store in ("correlations", "stacks"):
            path = self.folder / f"hold-{store}"
            if store in stores:
                path.touch()
            else:
                path.unlink(missing_ok=True)

    def wait_for_workers(self, count):
        def ready():
            assert self.driver.poll() is None, self.screen()
            status = self.status()
            records = status["steps"].get("records", {})
            return records.get("done") == 3 and status["workers"].startswith(f"{count} connected") and status

        return wait_for(ready, f"{count} workers")


@pytest.fixture(scope="module")
def local(tmp_path_factory, slurm, run):
    folder = tmp_path_factory.mktemp("local")
    write_network(folder)
    run(folder / "project.toml", PROJECT)
    return folder


@pytest.fixture(scope="module")
def submitted(local, tmp_path_factory):
    short_driver = {"jobs": 1, "driver": {"memory": "2GB", "walltime": "00:01:00"}}
    site = Site(local, tmp_path_factory.mktemp("submitted") / "Ann's $HOME; 100% noise", short_driver)
    site.hold("correlations")
    site.answer = site.command("submit", "--cluster", site.cluster)
    return site


@pytest.fixture(scope="module")
def live(local, tmp_path_factory):
    site = Site(local, tmp_path_factory.mktemp("live") / "site")
    site.hold("correlations", "stacks")
    site.start("--performance-report", site.folder / "performance.html")
    try:
        site.wait_for_workers(2)
        subprocess.run(["scontrol", "update", f"JobId={min(site.jobs(), key=int)}", "TimeLimit=1"], check=True)
        yield site
    finally:
        site.driver.kill()
        site.driver.wait()


def test_only_a_client_with_the_certificate_connects(live):
    address, keys = live.status()["scheduler"], live.output / "state" / "tls"
    assert address.startswith("tls://127.0.0.1:")
    assert {stat.S_IMODE(path.stat().st_mode) for path in [keys, *keys.iterdir()]} == {0o700, 0o600}
    certificate, other = str(keys / "certificate.pem"), Security.temporary()

    def connect(address, cert=None, key=None, timeout=2):
        security = Security(tls_ca_file=certificate, tls_client_cert=cert, tls_client_key=key) if cert else None
        with Client(address, security=security, timeout=timeout, set_as_default=False) as client:
            return client.scheduler.address

    assert connect(address, certificate, str(keys / "key.pem"), timeout=60) == address
    with pytest.raises(OSError, match=r"connect|handshake|closed"):
        connect(address, other.tls_client_cert, other.tls_client_key)
    with pytest.raises(OSError, match=r"connect|handshake|closed"):
        connect(address.replace("tls", "tcp"))


def test_everything_listens_on_loopback(live):
    address = live.status()["scheduler"]

    def workers():
        found = [p for p in psutil.process_iter(["cmdline"]) if address in (p.info["cmdline"] or ())]
        return [process for nanny in found for process in [nanny, *nanny.children()]]

    processes = [psutil.Process(live.driver.pid), *wait_for(workers, "workers")]
    ports = [c.laddr for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert len(ports) > 2
    assert {address.ip for address in ports} == {"127.0.0.1"}


def test_a_live_run_is_shown_and_planned_but_not_joined(live):
    port = live.status()["dashboard"].split(":")[2].removesuffix("/status")
    for text in (live.command("status").stdout, live.screen()):
        assert f"ssh -N -L {port}:127.0.0.1:{port} " in text
    assert json.loads(live.command("plan", "--json").stdout)["blocks_to_do"] == 4
    for second in (["run"], ["verify"], ["submit", "--cluster", live.cluster]):
        result = live.command(*second)
        assert result.exit_code == 2
        assert f"in use by another run: process {live.driver.pid}" in result.stderr


def test_submit_hands_over_and_gives_the_local_result(local, submitted):
    assert submitted.answer.exit_code == 0, submitted.answer.output
    for hint in ("ambient-dask status", "tail -f", f"scancel --name={batch.job_name(submitted.output, batch.DRIVER)}"):
        assert hint in submitted.answer.stdout
    first = submitted.answer.stdout.split()[5].rstrip(".")
    wait_for(lambda: first not in submitted.jobs(batch.DRIVER), "the first driver to end")
    assert "takes over" in (submitted.output / "logs" / f"driver-{first}.log").read_text()
    # Later drivers get more time, so that a slow machine comes to an end.
    submitted.cluster.write_text(submitted.cluster.read_text().replace("00:01:00", "00:20:00"))
    submitted.hold()
    wait_for(lambda: not submitted.jobs(batch.DRIVER), "the last driver to end")
    assert submitted.status()["state"] == "complete"
    assert not submitted.jobs()
    assert_same_stores(submitted.output, local / "out", tolerance=1e-6)


def test_jobs_that_run_out_of_time_or_are_killed_are_replaced(live):
    wait_for(lambda: "ended (timeout), and is replaced" in live.screen(), "a job's walltime to end")
    victim = min(wait_for(lambda: live.jobs(state="RUNNING"), "a running job"), key=int)
    subprocess.run(["scancel", "--full", "--signal=KILL", victim], check=True)
    wait_for(lambda: len(jobs := live.jobs()) == 2 and victim not in jobs, "another job")


def test_the_dashboard_shows_the_stages_by_name(live, chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(200_000)
        page.goto(live.status()["dashboard"])
        page.wait_for_function(SHOWN_NAMES, arg="correlate-write", polling=500)
        page.screenshot(path=live.folder / "dashboard.png")
        live.hold("stacks")
        page.wait_for_function(SHOWN_NAMES, arg="stack-write", polling=500)


def test_a_run_outlasts_its_jobs_and_gives_the_local_result(local, live):
    live.hold()
    assert live.driver.wait(300) == 0, live.screen()
    assert "Traceback" not in live.screen()
    assert not live.jobs()
    assert not (live.output / "state" / "tls").exists()
    assert "correlate-write" in (live.folder / "performance.html").read_text()
    assert_same_stores(live.output, local / "out", tolerance=1e-6)


def test_ctrl_c_takes_waiting_jobs_out_of_the_queue(local, tmp_path):
    site = Site(local, tmp_path / "site", **{"job-extra-directives": ["--begin=now+1hour"]})
    site.start()
    try:
        wait_for(lambda: "2 pending (BeginTime)" in (site.status()["workers"] or ""), "SLURM's reason")
    finally:
        site.driver.send_signal(signal.SIGINT)
    assert site.driver.wait(60) == 130
    assert site.screen().endswith("Stopped. Run again to go on: what is done is kept.\n")
    assert (site.jobs(), site.status()["state"]) == ([], "stopped")


@pytest.mark.parametrize(
    ("slurm_keys", "ambient_dask_keys", "message"),
    [
        ({"job-script-prologue": ["echo No module python/3.99", "exit 1"]}, {}, r"(?s)do not start.*python/3\.99"),
        ({"job-script-prologue": ["sleep 600"]}, {"start-timeout": 1, "jobs": 3}, "without a worker"),
        ({"queue": "short"}, {}, "will never start.*Partition(TimeLimit|Config)"),
        ({"queue": "nowhere"}, {}, "refuses.*[Ii]nvalid partition"),
        ({"job-extra-directives": ["--hold"]}, {"queue-timeout": "1s"}, "No worker has started.*JobHeld"),
    ],
)
def test_workers_that_never_start_are_reported(local, tmp_path, slurm_keys, ambient_dask_keys, message):
    site = Site(local, tmp_path / "site", ambient_dask_keys, **slurm_keys)
    workers = SlurmWorkers(load_cluster(site.cluster), site.output, None, print)
    with pytest.raises(AmbientDaskError, match=message), workers:
        run_project(load_project(site.project), workers, Console(file=io.StringIO()))
    assert not site.jobs()
