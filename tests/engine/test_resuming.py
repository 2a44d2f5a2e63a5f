"""Whatever happens on the way, a run ends equal to one clean run, in every store."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

from ambient_dask.engine.store.lock import holder
from tests.one_node_slurm import wait_for
from tests.support import assert_same_stores, command, status, write_network

# Every stage belongs here.
PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
correlate = { band = [0.01, 0.1], max_lag = 400 }
stack = {}
denoise = {}
dvv = { coda = [120, 380], moving_stack = 2 }
beam = { band = [0.02, 0.05], max_slowness = 0.5, azimuth_step = 10 }
symmetry = {}
traveltimes = { periods = [15, 20], min_rayleigh_snr = 0, max_asymmetry = 1, min_cycles = 0 }
dispersion = { periods = [15, 20], substacks = 3 }
"""
STATIONS, DAYS = range(4), range(4)


def test_kill_9_at_random_moments(clean, project, run):
    """The moments are counted in lines of the ledgers, so that they fall within the work on any machine."""
    output, moments = project.parent / "out", random.Random(9)
    shutil.rmtree(output)

    def lines(folder=output):
        return sum(path.read_bytes().count(b"\n") for path in folder.glob("state/ledgers/*.jsonl"))

    done = []
    for line in sorted(moments.sample(range(2, lines(clean) - 5), 4)):
        arguments = [sys.executable, "-m", "ambient_dask", "run", project, "--workers", "2"]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, start_new_session=True) as driver:
            try:
                wait_for(lambda: (own := holder(output)) and own.pid == driver.pid, "the lock")
                line = max(line, lines() + 1)
                while lines() < line:
                    assert driver.poll() is None
                    time.sleep(0.01)
                time.sleep(moments.uniform(0, 0.03))
            finally:
                os.killpg(driver.pid, signal.SIGKILL)
        assert status(project)["state"] == "interrupted"
        done.append(lines())
    assert "records: up to date" in run(project), done
    assert_same_stores(output, clean)
    assert command("verify", project).exit_code == 0
    assert not list(output.glob("*.zarr/**/c/**/.partial*"))


@pytest.mark.parametrize(
    ("stations", "days", "work"),
    [(STATIONS, DAYS[:2], "correlations: 2 of 4 blocks computed"), (STATIONS[1:], DAYS, "correlations: 4 of 4")],
    ids=["half the days", "a station later"],
)
def test_more_data_needs_no_flag(clean, tmp_path, run, stations, days, work):
    write_network(tmp_path, stations, days)
    run(tmp_path / "project.toml", PROJECT)
    write_network(tmp_path, STATIONS, DAYS)
    assert work in run(tmp_path / "project.toml")
    assert_same_stores(tmp_path / "out", clean)


def test_a_rerun_with_nothing_to_do_computes_nothing(project, run, workers):
    before = workers.finished
    assert "computed" not in run(project)
    assert workers.finished == before
    assert status(project)["state"] == "complete"
