"""What a release stored opens whole, and its run goes on. There is one kept folder for each format."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import xarray as xr

import ambient_dask
from ambient_dask.engine.store import FORMAT_VERSION
from ambient_dask.settings.text import read_toml
from tests.support import command, status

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
