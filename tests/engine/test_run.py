"""Whole runs, on worker processes."""

import shutil

import numpy as np
import obspy
import pytest
import xarray as xr

import ambient_dask
from ambient_dask import AmbientDaskError, UsageError
from ambient_dask.methods.records import stage as records
from tests.support import assert_same_stores, band_passed, write_network

PROJECT = """
[data]
paths = ["archive"]
inventory = ["stations.xml"]
[stack]
[denoise]
[correlate]
band = [0.01, 0.1]
max_lag = 400
"""


@pytest.fixture(scope="module")
def clean(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("clean")
    write_network(folder)
    run(folder / "project.toml", PROJECT)
    return folder


@pytest.fixture
def copy(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "copy") / "project.toml"


def files(output):
    return {path: path.stat().st_mtime_ns for path in output.glob("*.zarr/**/*") if path.is_file()}


@pytest.mark.filterwarnings("error")
def test_the_stores_hold_what_the_functions_return(clean):
    raw = ambient_dask.read_records(clean / "archive", clean / "stations.xml")
    correlations = ambient_dask.correlate(raw, band=[0.01, 0.1], max_lag=400)
    results = {"records": raw, "correlations": correlations}
    results |= {"stacks": ambient_dask.stack(correlations), "denoised": ambient_dask.denoise(correlations)}
    for name, result in results.items():
        stored = xr.open_zarr(clean / "out" / f"{name}.zarr")
        unit = 1e-6 if name == "records" else 1  # the size of the values
        xr.testing.assert_allclose(stored.compute(), result.compute(), rtol=1e-4, atol=1e-6 * unit)
        assert (stored.format_version, stored.complete) == (1, True)
        assert stored.attrs["settings"] == result.attrs["settings"]


def test_a_rerun_touches_nothing_even_in_a_copied_folder(copy, run):
    before = files(copy.parent / "out")
    assert run(copy).count("up to date") == 5
    assert files(copy.parent / "out") == before


def test_days_and_stations_can_be_added_at_either_end(clean, tmp_path, run, monkeypatch):
    monkeypatch.setattr("ambient_dask.common.correlations.BLOCK_PAIRS", 2)
    monkeypatch.setattr(records, "BLOCK_STATIONS", 2)
    write_network(tmp_path, stations=[1, 2, 3], days=[1])
    run(tmp_path / "project.toml", PROJECT)
    write_network(tmp_path, stations=[1, 2, 3], days=[0, 2])
    assert "correlations: 4 of 6 blocks computed" in run(tmp_path / "project.toml")
    write_network(tmp_path, stations=[0])
    assert "correlations: 6 of 9 blocks computed" in run(tmp_path / "project.toml")
    assert_same_stores(tmp_path / "out", clean / "out")


@pytest.mark.parametrize("interval", [21600, 172800])
def test_other_intervals_grow_like_days(tmp_path, run, interval):
    for name, rounds in (("grown", [[2], [3, 4], [0]]), ("clean", [[0, 2, 3, 4]])):
        for days in rounds:
            write_network(tmp_path / name, stations=range(2), days=days)
            run(tmp_path / name / "project.toml", f"{PROJECT}interval = {interval}")
    assert_same_stores(tmp_path / "grown" / "out", tmp_path / "clean" / "out")
    assert xr.open_zarr(tmp_path / "clean/out/stacks.zarr").intervals.values.item() == (16 if interval == 21600 else 3)


def test_changed_settings_need_the_flag_and_are_never_mixed(clean, copy, run):
    with pytest.raises(UsageError, match=r"correlate.max_lag was 400.0, and is 200.0.*\n.*--overwrite"):
        run(copy, PROJECT.replace("400", "200"))
    assert_same_stores(copy.parent / "out", clean / "out", tolerance=0)
    assert "records: up to date" in run(copy, overwrite=True)
    assert xr.open_zarr(copy.parent / "out/stacks.zarr").lag.max() == 200
    assert "correlations: up to date" in run(copy, copy.read_text().replace("[stack]", "[stack]\nnu = 1"))


def test_stored_days_are_dropped_only_on_request(copy, run):
    (copy.parent / "archive" / "XX.S01.LHZ.1").unlink()
    with pytest.raises(UsageError, match=r"XX\.S01 on 2024-01-02"):
        run(copy)
    run(copy, overwrite=True)
    assert (xr.open_zarr(copy.parent / "out/correlations.zarr").windows == 0).sum() == 3


def test_a_failed_block_spares_the_others_and_is_retried(clean, copy, run):
    shutil.rmtree(copy.parent / "out")
    path = copy.parent / "archive" / "XX.S01.LHZ.1"
    run(copy, until="records")
    shutil.rmtree(copy.parent / "out/records.zarr")
    hidden = path.rename(copy.parent / "hidden")
    path.symlink_to("unmounted")
    with pytest.raises(AmbientDaskError, match=r"records, XX.S00 to XX.S03, 2024-01-02: .*XX.S01.LHZ.1"):
        run(copy)
    stored = xr.open_zarr(copy.parent / "out/correlations.zarr")
    assert not stored.complete
    assert stored.windows[0, 0].values.tolist() == [189, 0, 189]
    hidden.replace(path)
    assert "correlations: 1 of 3 blocks computed" in run(copy)
    assert_same_stores(copy.parent / "out", clean / "out")


def test_a_run_that_keeps_no_window_fails_and_says_why(copy, run):
    with pytest.raises(
        AmbientDaskError, match=r"correlations.zarr holds no data: [\d,]+ windows dropped \(transient\)"
    ):
        run(copy, PROJECT + "reject = 1.1", overwrite=True)


def match(ours, theirs, band, reach):
    lag = ours.lag.values
    traces = [band_passed(values, band, 1 / (lag[1] - lag[0]))[abs(lag) <= reach] for values in (ours.values, theirs)]
    return np.corrcoef(traces)[0, 1]


def test_california_matches_the_reference_stacks(data, tmp_path, run):
    text = f"""
        data.paths = ['{data}/california-2005']
        correlate = {{ band = [0.01, 0.3], max_lag = 800 }}
        stack.methods = "linear"
    """
    run(tmp_path / "project.toml", text)
    stacks = xr.open_zarr(tmp_path / "out/stacks.zarr").ccf[0, :, 0].compute()
    matches = []
    for path in (data / "california-2005/reference").iterdir():
        ours = stacks.sel(pair=path.stem.removeprefix("COR_").replace("_", "-"))
        theirs = obspy.read(path)[0].data[3600 - 800 : 3600 + 801]
        matches.append(match(ours, theirs, (1 / 30, 1 / 7), ours.distance.item() / 2 + 30))
    print(f"California: median {np.median(matches):.3f}, lowest {min(matches):.3f}")
    assert len(matches) == 15
    assert np.median(matches) >= 0.93
    assert min(matches) >= 0.7


def test_piton_matches_msnoise(data, tmp_path, run):
    text = f"""
        data = {{ paths = ['{data}/piton-2010/waveforms'], inventory = ['{data}/piton-2010/YA.dataless'] }}
        records = {{ sampling_rate = 20, remove_response = false }}
        correlate = {{ band = [0.1, 1.0], overlap = 0, max_lag = 120 }}
    """
    run(tmp_path / "project.toml", text)
    ccf = xr.open_zarr(tmp_path / "out/correlations.zarr").ccf[:, 0, 0].compute()
    for a, b in (("UV05", "UV06"), ("UV05", "UV10"), ("UV06", "UV10")):
        theirs = np.loadtxt(data / f"piton-2010/reference/msnoise_{a}_{b}.csv", delimiter=",", skiprows=1)[:, 1]
        r = match(ccf.sel(pair=f"YA.{a}.00-YA.{b}.00"), theirs, (0.2, 0.9), 30)
        print(f"Piton {a}-{b}: {r:.3f}")
        assert r >= 0.98
