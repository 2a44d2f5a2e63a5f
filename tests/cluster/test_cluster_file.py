"""Cluster files as people type them, and the scripts that come of them."""

import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ambient_dask import UsageError
from ambient_dask.cli import app
from ambient_dask.cluster.batch import walltime_seconds
from ambient_dask.cluster.cluster_file import load_cluster
from ambient_dask.cluster.scripts import driver_script, worker_script
from ambient_dask.project.file import load_project

ROOT = Path(__file__).parents[2]
LEAST = "jobqueue:\n  slurm:\n    cores: 4\n    memory: 16GB\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "cluster.yaml").write_bytes(text.encode(encoding))
        return load_cluster(tmp_path / "cluster.yaml")

    return load


@pytest.mark.parametrize("path", sorted(ROOT.glob("cluster_configs/*.yaml")), ids=lambda path: path.stem)
def test_a_dry_run_prints_both_scripts_and_makes_nothing(path):
    project = ROOT / "workflows" / "usarray.toml"
    result = CliRunner().invoke(app, ["submit", str(project), "--cluster", str(path), "--dry-run"])
    assert result.exit_code == 0, result.output
    driver, worker = result.stdout.split("#!/usr/bin/env bash")[1:]
    assert f"-m ambient_dask run {project} --cluster {path}" in driver
    assert "--nthreads 1 " in worker
    assert "--tls-key" in worker
    assert subprocess.run(["bash", "-n"], input=result.stdout, text=True).returncode == 0
    assert not load_project(project).output.exists()


def test_spelling_and_yaml_s_numbers_do_no_harm(load, tmp_path):
    text = LEAST.upper() + "    WallTime: 12:00:00\n    account: 0123\n    job_extra: --qos=low\n    queue:\n"
    text += "    job-directives-skip: [--mem]\n    processes: 2\nambient_dask:\n  driver: {walltime: 30:00}\n"
    cluster = load(text.replace("\n", "\r\n"), "utf-16")
    worker, driver = worker_script(cluster, tmp_path, "tls://x:1"), driver_script(cluster, tmp_path, [])
    for script, walltime in ((worker, "12:00:00"), (driver, "30:00")):
        assert {f"#SBATCH -t {walltime}", "#SBATCH -A 0123", "#SBATCH --qos=low"} <= set(script.splitlines())
        assert "--mem=" not in script
    assert "--nthreads 1 --memory-limit 7.45GiB --nworkers 2" in worker
    assert (cluster.jobs(), cluster.jobs(workers=5)) == (2, 3)


def test_names_reach_the_command_as_they_are(load, tmp_path):
    output = tmp_path / "it's $(touch ran) `touch ran`; x"
    cluster = load(LEAST + "    python: printf '%s\\n'\n    local-directory: $NODE/my scratch $(touch ran)\n")

    def words(script):
        result = subprocess.run(
            ["bash"], input=script, text=True, capture_output=True, cwd=tmp_path, env={"NODE": "/a b"}
        )
        return result.stdout.splitlines()

    assert {f"{output}/state/tls/key.pem", "/a b/my scratch $(touch ran)"} <= set(
        words(worker_script(cluster, output, "x"))
    )
    assert words(driver_script(cluster, output, ["run", str(output)]))[-1] == str(output)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing yet", "no section slurm"),
        (LEAST.replace("slurm", "pbs"), "no section slurm"),
        (LEAST.replace("    cores: 4\n", ""), "jobqueue.slurm.cores is missing"),
        (LEAST.replace("16GB", "16"), "memory has the wrong value"),
        (LEAST.replace("16GB", "1GB"), "shared by 4 workers"),
        (LEAST + "    wall-time: 5", "Did you mean walltime"),
        (LEAST + "    walltime: 2h", "as SLURM writes it"),
        (LEAST + "    Cores: 2", "line 5: Cores is given twice"),
        (LEAST + "\tqueue: a", "not valid YAML on line 5"),
        (LEAST + '    queue: "a\\nb"', "one line"),
        (LEAST + "    processes: 8", "greater than cores"),
        (LEAST + "ambient-dask: {queue-timeout: soon}", "length of time"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(UsageError, match=message) as caught:
        load(text)
    assert len(str(caught.value).splitlines()) == 2


def test_walltimes_are_read_as_sbatch_documents_them():
    forms = {"90": 5400, "2:30": 150, "1:02:03": 3723, "1-2": 93600, "1-2:03": 93780, "1-0:0:5": 86405}
    assert {text: walltime_seconds(text) for text in forms} == forms
