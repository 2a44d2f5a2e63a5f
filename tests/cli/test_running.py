"""The command as a user types it."""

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
