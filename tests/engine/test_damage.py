"""Damaged files and a full disk."""

import shutil
import subprocess

import pytest
import xarray as xr

from ambient_dask import AmbientDaskError
from tests.support import assert_same_stores, command, status, write_network

PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
correlate = { band = [0.01, 0.1], max_lag = 400 }
stack = {}
denoise = {}
"""
STATIONS, DAYS = range(4), range(4)


def flip(path, position=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if position is None else position] ^= 1
    path.write_bytes(content)


def test_verify_finds_damage_and_run_mends_it(clean, project, run):
    output = project.parent / "out"
    assert "no faults" in command("verify", project).stdout
    flipped = ["correlations.zarr/ccf/c/0/0/1/0", "stacks.zarr/lag/c/0", "records.zarr/zarr.json"]
    deleted = ["denoised.zarr/ccf/c/0/0/2/0", "correlations.zarr/windows/zarr.json"]
    for name in flipped:
        flip(output / name)
    for name in deleted:
        (output / name).unlink()
    metadata = output / "correlations.zarr/ccf/zarr.json"  # as if the stored days had to move
    flip(metadata, metadata.read_text().index('"first_day": 19723') + 17)
    swapped = "correlations.zarr/ccf/c/0/0/3/0"  # for another day's file, which is sound in itself
    shutil.copyfile(output / "correlations.zarr/ccf/c/0/0/0/0", output / swapped)
    for _ in range(2):
        result = command("verify", project)
        assert result.exit_code == 1
        assert "7 faults" in result.stdout
        assert all(name in result.stderr for name in [*flipped, *deleted, swapped])
    assert status(project)["steps"]["correlations"]["failed"] == 2
    account = run(project)
    for line in ("records: up to date", "correlations: 2 of 4", "denoised: 1 of 4", "stacks: up to date"):
        assert line in account
    assert command("verify", project).exit_code == 0
    assert_same_stores(output, clean)


def test_damage_to_the_state_costs_little(clean, project, run):
    state = project.parent / "out" / "state"
    flip(state / "ledgers" / "correlations.jsonl", -30)
    flip(state / "axes.npz")
    (state / "progress.json").write_text("{")
    with (state / "index.sqlite").open("r+b") as index:
        index.seek(4096)
        index.write(bytes(8192))
    assert "damaged" in command("status", project).stdout
    assert "correlations: 1 of 4" in run(project)
    assert_same_stores(project.parent / "out", clean)


def test_stores_that_a_run_leaves_behind_are_not_called_complete(project, run):
    write_network(project.parent, STATIONS, [len(DAYS)])
    run(project, until="records")
    stores = {path.stem: xr.open_zarr(path).complete for path in (project.parent / "out").glob("*.zarr")}
    assert [name for name, complete in stores.items() if complete] == ["records"]
    assert status(project)["state"] == "incomplete"


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "out").mkdir()
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder], capture_output=True)
    if mounted.returncode:
        pytest.skip("this user cannot mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_is_named_and_loses_nothing(clean, small_disk, run):
    project, filler = small_disk.parent / "project.toml", small_disk / "filler"
    write_network(project.parent, STATIONS, DAYS[:2])
    run(project, PROJECT)
    stored = {path: path.read_bytes() for path in small_disk.glob("*.zarr/ccf/c/**/*") if path.is_file()}
    write_network(project.parent, STATIONS, DAYS)
    for room in (0, 20_000, 250_000):  # for nothing, for the lock, and for all but a block
        filler.unlink(missing_ok=True)
        filler.write_bytes(bytes(shutil.disk_usage(small_disk).free - room))
        with pytest.raises(AmbientDaskError, match=r"The disk that holds .* is full.*\nFree some space"):
            run(project)
        assert all(path.read_bytes() == content for path, content in stored.items())
    filler.unlink()
    assert "correlations: 2 of 4 blocks computed" in run(project)
    assert_same_stores(small_disk, clean)
