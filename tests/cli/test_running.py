"""The command as a user types it."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from ambient_dask.cli import app
from tests.support import assert_same_stores, write_network

PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
correlate = { components = ["ZZ", "RT"] }
stack = {}
"""


def test_two_workers_give_the_result_of_one_and_an_account(tmp_path, run):
    write_network(tmp_path, channels=["LHZ", "LHN", "LHE"])
    (tmp_path / "archive" / "readme [old].txt").write_text("hello")
    run(tmp_path / "one.toml", 'output = "one"' + PROJECT)
    (tmp_path / "two.toml").write_text(PROJECT)
    command = [sys.executable, "-m", "ambient_dask", "run", "two.toml", "--workers", "2"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    for line in ("Dashboard: http://127.0.0.1:", "4 stations, 6 pairs, 3 days", "readme [old].txt: not miniSEED"):
        assert line in result.stdout
    assert "readme [old].txt" in (tmp_path / "out" / "skipped.csv").read_text()
    assert_same_stores(tmp_path / "out", tmp_path / "one", tolerance=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [(PROJECT, "data.paths names"), (PROJECT + "stak = {}", "Did you mean stack?"), (None, "cannot be read")],
)
def test_a_mistake_gets_one_message_and_status_2(tmp_path, text, message):
    if text:
        (tmp_path / "p.toml").write_text(text)
    result = CliRunner().invoke(app, ["run", str(tmp_path / "p.toml")])
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 2
    assert not (tmp_path / "out").exists()


def test_a_missing_inventory_makes_no_output(tmp_path):
    (tmp_path / "archive").mkdir()
    (tmp_path / "p.toml").write_text(PROJECT)
    for command in ("run", "plan"):
        result = CliRunner().invoke(app, [command, str(tmp_path / "p.toml")])
        assert (result.exit_code, "data.inventory names" in result.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_plan_foretells_a_rolling_array_and_writes_nothing(tmp_path, run):
    for day in range(4):
        write_network(tmp_path, stations=range(2 * day, 2 * day + 4), days=[day])
    project = tmp_path / "p.toml"
    project.write_text(PROJECT.replace('components = ["ZZ", "RT"]', "max_lag = 1600, interval = 7200"))
    text = CliRunner().invoke(app, ["plan", str(project)]).stdout
    assert "10 stations, 21 pairs, 4 days" in text  # of 45 pairs
    assert all(word in text for word in ("tasks", "files", "disk", "core-hours", "memory per worker"))
    before = json.loads(CliRunner().invoke(app, ["plan", str(project), "--json"]).stdout)
    assert not (tmp_path / "out").exists()

    run(project)
    files = {path: path.stat() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    for step, variables in (
        ("records", ["waveform", "channels", "notes"]),
        ("correlations", ["ccf", "windows", "dropped"]),
    ):
        folders = [tmp_path / f"out/{step}.zarr/{name}/c" for name in variables]
        sizes = [stat.st_size for path, stat in files.items() if any(map(path.is_relative_to, folders))]
        assert before["steps"][step]["files"] == len(sizes)
        assert before["steps"][step]["disk_bytes"] == pytest.approx(sum(sizes), rel=0.3)
    after = json.loads(CliRunner().invoke(app, ["plan", str(project), "--json"]).stdout)
    assert (before["blocks_to_do"], after["blocks_to_do"]) == (9, 0)
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "out").rglob("*") if path.is_file()} == {
        path: stat.st_mtime_ns for path, stat in files.items()
    }


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [(["status", "p.toml", "--json"], '"state": "not started"'), (["--help"], "Commands:")],
    ids=["status", "help"],
)
def test_status_and_help_import_nothing_heavy(tmp_path, arguments, printed):
    (tmp_path / "p.toml").write_text(PROJECT)
    command = [sys.executable, "-X", "importtime", "-m", "ambient_dask", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert printed in result.stdout
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"xarray", "dask", "distributed", "zarr", "scipy", "pandas", "obspy", "matplotlib"}
