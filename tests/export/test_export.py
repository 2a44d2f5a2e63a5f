"""Exports, read back with ObsPy, pandas and xarray, and imported again."""

import csv
import json
import shutil
from functools import cache

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from obspy.geodetics import gps2dist_azimuth
from typer.testing import CliRunner

from ambient_dask.cli import app
from ambient_dask.engine.store.names import csv_cell, file_name, from_csv_cell
from ambient_dask.export import csv as export_csv
from ambient_dask.export import netcdf as export_netcdf
from ambient_dask.export.sac_header import pair_headers
from ambient_dask.methods.imported.stage import read_correlations
from tests.support import DAY, START, write_trace

RATE = 0.25
# Station, place, delay in samples, days. The last name is a path to a shell, and a formula to a spreadsheet.
STATIONS = [("XX.A.", (45, 10), 0, 3), ("XX.B.00", (45.5, 11.5), 10, 3), ("=1+1./A/B.", (44, 12), 15, 2)]
ODD = "=1+1./A/B"
PROJECT = """
data.paths = "archive"
records.remove_response = false
correlate = {band = [0.01, 0.1], window = 3600, overlap = 0, max_lag = 400, interval = 43200, components = ["ZZ", "ZN"]}
stack = {}
dvv = {methods = ["stretching"], band = [0.02, 0.08], coda = [60, 300]}
traveltimes = {periods = [15, 25], min_cycles = 1, min_rayleigh_snr = 2}
dispersion.periods = [15, 20, 25]
"""


@pytest.fixture(scope="module")
def project(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    strong, weak = np.random.default_rng(0).normal(size=(2, int(3 * DAY * RATE))).astype("f4")
    for i, (name, (latitude, longitude), delay, days) in enumerate(STATIONS):
        for channel in ("LHZ", "LHN"):
            waves = np.roll(strong, delay) + 0.7 * np.roll(weak, -delay)
            samples = np.roll(waves, 5 * (channel == "LHN"))[: int(days * DAY * RATE)]
            place = {"stla": latitude, "stlo": longitude}
            write_trace(folder / f"archive/{i}.{channel}", samples, 0, RATE, f"{name}.{channel}", sac=place)
    run(folder / "project.toml", PROJECT)
    return folder / "project.toml"


def export(project, kind, folder, *options, status=0):
    arguments = ["export", str(project), "--format", kind, "--to", str(folder), *options]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def tables(project):
    export(project, "csv", project.parent / "csv")
    return project.parent / "csv"


@cache
def stored(project, name):
    return xr.open_zarr(project.parent / "out" / f"{name}.zarr", chunks=None).load()


def test_sac_reads_back_in_obspy(project, tmp_path):
    assert "--store correlations" in export(project, "sac", tmp_path)
    [trace] = obspy.read(tmp_path / "stacks/linear/XX.A/COR_XX.A_XX.B.00_ZZ.sac")
    sac = trace.stats.sac
    assert (sac.kevnm, trace.id) == ("XX.A", "XX.B.00.ZZ")
    assert (sac.b, sac.e, sac.delta, sac.lcalda) == (-400, 400, 4, 0)
    assert trace.stats.starttime == START - 400
    assert sac.b + trace.data.argmax() * sac.delta == 10 / RATE
    assert (sac.evla, sac.evlo, sac.stla, sac.stlo) == (45, 10, 45.5, 11.5)
    metres, azimuth, back_azimuth = gps2dist_azimuth(45, 10, 45.5, 11.5)
    assert (sac.dist, sac.az, sac.baz) == pytest.approx((metres / 1000, azimuth, back_azimuth), abs=1e-3)
    assert (sac.user0, sac.user1, sac.kuser1) == (3, 72, "windows")
    assert (sac.depmin, sac.depmax) == (trace.data.min(), trace.data.max())
    [crossed] = obspy.read(tmp_path / "stacks/linear/XX.A/COR_XX.A_XX.B.00_ZN.sac")
    assert sac.b + crossed.data.argmax() * sac.delta == 15 / RATE


@pytest.mark.parametrize(("name", "folder"), [("stacks", "stacks/amplitude"), ("correlations", "correlations")])
def test_sac_imports_again_to_the_same_values(project, tmp_path, name, folder):
    export(project, "sac", tmp_path / "to", "--store", name)
    assert [path.name for path in tmp_path.iterdir()] == ["to"]
    ours = stored(project, name)
    ours = ours.sel(stacking="amplitude") if name == "stacks" else ours
    again = read_correlations(tmp_path / "to" / folder).compute()
    assert not again.skipped
    assert len(list((tmp_path / "to" / folder).rglob("*.sac"))) == np.count_nonzero(ours.windows)
    again = again.sel(pair=ours.pair.values, component=ours.component.values)
    again = again.squeeze("time") if name == "stacks" else again
    exact = ["ccf", "windows", "lag", "station_a", "station_b"]
    if name != "stacks":
        exact.append("time")
    for key in exact:
        np.testing.assert_array_equal(again[key].values, ours[key].values, err_msg=key)
    for key in ("distance", "azimuth", "back_azimuth"):
        np.testing.assert_allclose(again[key].values, ours[key].values, atol=1e-3)


def test_sac_has_the_headers_of_a_file_that_aftan_reads(data, run, tmp_path):
    source = data / "aftan-m14a-m17a/COR_TA.M14A_TA.M17A.SAC"
    run(tmp_path / "project.toml", f"data.correlations = '{source}'\nstack.methods = 'linear'")
    export(tmp_path / "project.toml", "sac", tmp_path / "to")
    [theirs], [ours] = obspy.read(source), obspy.read(tmp_path / "to/stacks/linear/*/*.sac")
    np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-6)
    for key in ("delta", "b", "e", "npts", "evla", "evlo", "stla", "stlo", "user0", "iftype", "leven", "nvhdr"):
        assert ours.stats.sac[key] == theirs.stats.sac[key], key
    for key in ("dist", "az", "baz", "gcarc"):
        assert ours.stats.sac[key] == pytest.approx(theirs.stats.sac[key], abs=0.01), key


def test_sac_longitudes_lie_within_180_degrees_and_unknown_ones_are_undefined():
    longitudes = {"longitude_a": ("pair", [190.0]), "longitude_b": ("pair", [np.nan])}
    names = {"station_a": ("pair", ["XX.A"]), "station_b": ("pair", ["XX.B"])}
    [header] = pair_headers(xr.Dataset(coords={"lag": [-1.0, 0.0, 1.0], **names, **longitudes}))
    assert (header["evlo"], header["stlo"], header["dist"]) == (-170, -12345, -12345)


def test_stations_without_names_stay_so(data, run, tmp_path):
    files = [str(path) for path in sorted((data / "ech-can-daily").iterdir())[:3]]
    run(tmp_path / "project.toml", f"data.correlations = {json.dumps(files)}")
    export(tmp_path / "project.toml", "sac", tmp_path / "to")
    again, ours = read_correlations(tmp_path / "to"), stored(tmp_path / "project.toml", "correlations")
    assert again.pair.values.tolist() == ours.pair.values.tolist()
    np.testing.assert_array_equal(again.ccf.values, ours.ccf.values)


@pytest.mark.parametrize(
    ("name", "table", "variable"),
    [
        ("dvv", "dvv", "dvv"),
        ("dvv", "network_dvv", "network_dvv"),
        ("traveltimes", "traveltimes", "traveltime"),
        ("dispersion", "dispersion", "group_velocity"),
    ],
)
def test_csv_is_tidy(project, tables, name, table, variable):
    array, frame = stored(project, name)[variable], pd.read_csv(tables / f"{table}.csv")
    assert not frame.duplicated(list(array.dims)).any()
    frame = frame.dropna(subset=variable)
    assert len(frame) == array.count() > 0
    for _, row in frame.iterrows():
        labels = {dim: from_csv_cell(row[dim]) if isinstance(row[dim], str) else row[dim] for dim in array.dims}
        cell = array.sel(labels)
        assert np.float32(row[variable]) == np.float32(cell)
        if "pair" in labels:
            assert row["distance"] == pytest.approx(float(cell.distance))


def test_names_are_no_formulas_in_csv(tables):
    with (tables / "dispersion.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["station_a"] for row in rows} == {f"'{ODD}", "XX.A"}
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]


def test_csv_does_not_depend_on_its_parts(tmp_path, monkeypatch):
    codes = np.arange(12, dtype="i1").reshape(4, 3) % 3
    store = xr.Dataset(
        {
            "dvv": (("pair", "time"), np.where(codes == 1, -0.5, np.nan)),
            "reason": (("pair", "time"), codes, {"flag_values": [0, 1, 2], "flag_meanings": "no_data good weak"}),
        },
        {"pair": ["a,b", 'c"d', "e\nf", "-g"], "time": np.arange(3).astype("datetime64[D]")},
    )
    store.dvv.encoding["chunks"] = (2, 1)
    monkeypatch.setattr(export_csv, "PART_ROWS", 2)
    export_csv.write("dvv", store, tmp_path)
    with (tmp_path / "dvv.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["pair", "time", "dvv", "reason"]
    cells = [["1970-01-02T00:00:00", "-0.5", "good"], ["1970-01-03T00:00:00", "", "weak"]]
    assert sorted(rows) == sorted([pair, *rest] for pair in ["a,b", 'c"d', "e\nf", "'-g"] for rest in cells)


def test_csv_spells_out_bit_flags_and_splits_complex_numbers(tmp_path):
    bits = {"flag_masks": [1, 2], "flag_meanings": "weak short"}
    store = xr.Dataset(
        {"flags": ("pair", np.array([0, 2, 3], "u1"), bits), "ratio": ("pair", np.array([1 + 2j, 3 - 4j, 5], "c8"))},
        {"pair": ["A-B", "A-C", "B-C"], "distance": ("pair", [1.5, np.nan, 3]), "station_a": ("pair", ["A", "A", "B"])},
    )
    export_csv.write("other", store, tmp_path)
    assert (tmp_path / "other_ratio.csv").read_text().splitlines() == [
        "pair,station_a,distance,ratio_real,ratio_imag,flags",
        "A-B,A,1.5,1.0,2.0,",
        "A-C,A,,3.0,-4.0,short",
        "B-C,B,3.0,5.0,0.0,weak short",
    ]


def test_netcdf_equals_the_stores(project, tmp_path):
    export(project, "netcdf", tmp_path)
    export(project, "netcdf", tmp_path, "--store", "records")
    names = sorted(path.stem for path in (project.parent / "out").glob("*.zarr"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.nc" for name in names]
    for name in names:
        ours, copy = stored(project, name), xr.load_dataset(tmp_path / f"{name}.nc", decode_timedelta=False)
        assert (set(copy.coords), set(copy.data_vars)) == (set(ours.coords), set(ours.data_vars))
        assert (copy.settings, copy.complete) == (ours.settings, "true")
        for key, variable in ours.variables.items():
            assert (copy[key].dims, copy[key].attrs.get("units")) == (variable.dims, variable.attrs.get("units"))
            np.testing.assert_array_equal(copy[key].values.astype(variable.dtype), variable.values, f"{name} {key}")


def test_netcdf_splits_complex_numbers(tmp_path):
    store = xr.Dataset({"transfer": ("station", np.array([1 + 2j, np.nan], "c8")), "kept": ("station", [True, False])})
    export_netcdf.write("obs", store, tmp_path)
    copy = xr.load_dataset(tmp_path / "obs.nc")
    np.testing.assert_array_equal([copy.transfer_real, copy.transfer_imag], [[1, np.nan], [2, np.nan]])
    assert copy.kept.values.tolist() == [True, False]


def test_an_incomplete_or_damaged_store_is_named(project, tmp_path):
    copy = tmp_path / project.name
    shutil.copy(project, copy)
    shutil.copytree(project.parent / "out/stacks.zarr", tmp_path / "out/stacks.zarr")
    root = copy.parent / "out/stacks.zarr/zarr.json"
    root.write_text(root.read_text().replace('"complete": true', '"complete": false'))
    assert "stacks.zarr is not complete" in export(copy, "sac", tmp_path / "to", status=1)
    assert list((tmp_path / "to").rglob("*.sac"))
    for path in (copy.parent / "out/stacks.zarr/ccf/c").rglob("0"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[:-9])
    assert "ambient-dask verify" in export(copy, "netcdf", tmp_path / "nc", "--store", "stacks", status=1)
    assert not list((tmp_path / "nc").iterdir())


def test_wrong_requests_are_refused(project, tmp_path):
    assert "Use one of: stacks, correlations" in export(project, "sac", tmp_path, "--store", "dvv", status=2)
    assert "is a file" in export(project, "csv", project, status=2)
    assert "inside a store" in export(project, "csv", project.parent / "out/stacks.zarr", status=2)
    shutil.copy(project, tmp_path)
    assert "ambient-dask run" in export(tmp_path / project.name, "csv", tmp_path / "to", status=2)


def test_file_names_are_distinct_visible_and_single():
    names = ["..", ".", ".STA", "a/b", "a\\b", "a_b", "a%5Fb", "-rf", "A B", "ü", "\udcff", "a\0", "C:", "*"]
    files = [file_name(name) for name in names]
    assert len(set(files)) == len(names)
    assert not [name for name in files if name[0] in ".-" or set(name) & set("/\\_ \0:*") or not name.isascii()]
    assert [csv_cell(text) for text in ("@A", " =1", "XX.A-XX.B")] == ["'@A", "' =1", "XX.A-XX.B"]
