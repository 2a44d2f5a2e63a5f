"""What a release stored opens whole, and its run goes on. There is one kept folder for each format."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import xarray as xr

import ambient_dask
from ambient_dask.engine.store import FORMAT_VERSION
from ambient_dask.engine.store.ledger import Ledger
from ambient_dask.settings.text import read_toml
from tests.support import block_files, command, computed, move_station, status

DIMENSIONS = {
    "records": {"waveform": "station component time sample"},
    "obs": {"waveform": "station time sample"},
    "correlations": {"ccf": "pair component time lag", "windows": "pair component time"},
    "denoised": {"ccf": "pair component time lag"},
    "stacks": {"ccf": "stacking pair component lag"},
    "dvv": dict.fromkeys(["dvv", "error", "coherence"], "source technique band pair component time")
    | dict.fromkeys(["network_dvv", "network_error"], "source technique band time"),
    "traveltimes": {"traveltime": "stacking pair wave period"},
    "dispersion": dict.fromkeys(["group_velocity", "phase_velocity", "snr"], "stacking pair component period"),
    "beams": dict.fromkeys(["peak_back_azimuth", "peak_velocity", "coherence"], "time"),
}
STATUS = {"state", "output", "steps", "failures", "skipped", "dashboard", "driver", "project_changed"}
PLAN = {"stations", "pairs", "days", "tasks", "files", "disk_bytes", "core_hours", "memory_per_worker_bytes"}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="format {}".format)
def project(request, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"format-{request.param}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "project.toml"


def stores(project):
    return {path.stem: xr.open_zarr(path, chunks=None).load() for path in project.parent.glob("out/*.zarr")}


def test_it_opens_whole_and_is_up_to_date(project):
    opened = stores(project)
    for store, variables in DIMENSIONS.items():
        assert {name: " ".join(opened[store][name].dims) for name in variables} == variables
    assert all(own.complete for own in opened.values())
    assert "no faults" in command("verify", project).stdout
    assert status(project).keys() >= STATUS
    assert (status(project)["state"], status(project)["project_changed"]) == ("complete", False)
    plan = json.loads(command("plan", project, "--json").stdout)
    assert plan.keys() >= PLAN
    assert plan["refusal"] is None
    # Only corrections are made anew, and never records or correlations.
    for name, step in plan["steps"].items():
        assert [cause["kind"] for cause in step["made_anew"]] == ["correction"] * bool(step["blocks_to_do"]), name
    assert [plan["steps"][name]["blocks_to_do"] for name in ("records", "obs", "correlations", "dvv")] == [0] * 4


def test_its_entries_name_the_release_that_made_them(project, run):
    output = project.parent / "out"
    ledger = (output / "state/ledgers/correlations.jsonl").read_bytes()
    command("plan", project)
    assert (output / "state/ledgers/correlations.jsonl").read_bytes() == ledger
    shutil.copytree(project.parent / "later", project.parent / "archive", dirs_exist_ok=True)
    run(project, until="correlate")
    releases = [entry["release"] for entry in Ledger(output, "correlations").entries()]
    assert releases == ["0.1.0", "0.1.0", ambient_dask.__version__]


def test_the_first_run_makes_anew_only_what_used_coordinates(project, run):
    account = run(project)
    assert "for a correction (release 0.1.0 did not note which coordinates it used): beams, " in account
    assert not {"records", "obs", "correlations", "stacks", "denoised", "dvv", "symmetry"} & set(computed(account))
    assert computed(run(project)) == []


def test_correlations_that_were_rotated_by_wrong_azimuths_do_not_stay(project, run):
    move_station(project.parent / "stations.xml", "S01", north=0.5)
    assert "correlations: 2 of 2 blocks computed" in run(project, until="correlate")


@pytest.mark.parametrize("name", ["zz", "sums", "imported"])
def test_coordinates_that_are_corrected_along_with_the_upgrade_cost_no_correlation(tmp_path, run, name):
    with tarfile.open(Path(__file__).with_name("format-1-vertical.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    before, distance = block_files(tmp_path / name), xr.open_zarr(tmp_path / name / "stacks.zarr").distance.values
    move_station(tmp_path / "stations.xml", "S01", north=0.5)
    assert computed(run(tmp_path / f"{name}.toml", until="scan")) == []
    assert computed(run(tmp_path / f"{name}.toml")) == []
    assert block_files(tmp_path / name) == before
    assert xr.open_zarr(tmp_path / name / "stacks.zarr").distance.values[0] != pytest.approx(distance[0], abs=1)
    assert computed(run(tmp_path / f"{name}.toml")) == []


def test_it_takes_another_day_and_keeps_what_it_had(project, run):
    folder, before = project.parent, stores(project)
    shutil.copytree(folder / "later", folder / "archive", dirs_exist_ok=True)
    account = run(project)
    assert "records: 1 of 3 blocks computed" in account
    assert "correlations: 1 of 3 blocks computed" in account
    after = stores(project)
    for name, old in before.items():
        assert {key: after[name][key].dims for key in old.variables} == {key: old[key].dims for key in old.variables}
    for name in ("records", "correlations"):
        xr.testing.assert_equal(after[name].isel(time=[0, 1]), before[name])

    settings = json.loads(before["records"].settings)["records"]
    records = ambient_dask.read_records(folder / "archive", folder / "stations.xml", **settings)
    tables = read_toml(project)
    records = ambient_dask.with_vertical(records, ambient_dask.clean_obs(records, **tables["obs"]))
    fresh = ambient_dask.stack(ambient_dask.correlate(records, **tables["correlate"]))
    xr.testing.assert_allclose(after["stacks"].ccf, fresh.ccf.compute(), atol=1e-5)
