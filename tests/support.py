"""Inputs with known answers, and plain measurements, for the tests."""

import json
import re
from contextlib import contextmanager

import dask
import numpy as np
import scipy.signal
import xarray as xr
from obspy import Trace, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Inventory, Network, Station
from typer.testing import CliRunner

from ambient_dask.cli import app
from ambient_dask.project.registry import registry
from ambient_dask.synthetic.files import flat_response, geographic, write_mseed, write_stationxml
from ambient_dask.synthetic.wavefield import PlaneWaves

DAY = 86400
START = UTCDateTime(2024, 1, 1)


class Tones:
    """Noise of unit variance that can be evaluated exactly at any time."""

    def __init__(self, band, count=20, seed=0):
        random = np.random.default_rng(seed)
        self.frequencies, self.phases = random.uniform(*band, count), random.uniform(0, 2 * np.pi, count)

    def __call__(self, times):
        waves = (np.cos(2 * np.pi * f * times + phase) for f, phase in zip(self.frequencies, self.phases, strict=True))
        return sum(waves) * np.sqrt(2 / len(self.phases))


def write_trace(path, samples, start=0.0, rate=1.0, name="XX.A..LHZ", sac=None, **options):
    """miniSEED, or SAC with these headers. `start` counts from START. Floats stay floats."""
    codes = dict(zip(["network", "station", "location", "channel"], name.split("."), strict=True))
    trace = Trace(np.ascontiguousarray(samples), {**codes, "starttime": START + start, "sampling_rate": rate})
    path.parent.mkdir(parents=True, exist_ok=True)
    if sac is not None:
        trace.stats.sac = sac
    trace.write(str(path), format="MSEED" if sac is None else "SAC", **options)
    return path


def write_inventory(path, epochs):
    """StationXML from dicts with a `name` as NET.STA.LOC.CHA, a `gain`, and any arguments of ObsPy's Channel."""
    networks = []
    for epoch in map(dict, epochs):
        network, station, location, code = epoch.pop("name").split(".")
        gain = epoch.pop("gain", 1.0)
        defaults = {"latitude": 45, "longitude": 10, "elevation": 0, "depth": 0, "sample_rate": 1.0}
        channel = Channel(code, location, **defaults | {"response": flat_response(gain) if gain else None} | epoch)
        networks.append(Network(network, [Station(station, channel.latitude, channel.longitude, 0, [channel])]))
    Inventory(networks, source="tests").write(str(path), format="STATIONXML")
    return path


def write_network(folder, stations=range(4), days=range(3), channels=("LHZ",), rate=0.25):
    """An archive and stations.xml of a fixed wavefield. Any stations and days of it can be added later."""
    positions = np.random.default_rng(0).uniform(-150, 150, (12, 2))
    names = [f"XX.S{i:02}" for i in range(len(positions))]
    folder.mkdir(parents=True, exist_ok=True)
    coordinates = dict(zip(names, geographic(positions), strict=True))
    write_stationxml(folder / "stations.xml", coordinates, channels, rate)
    waves = PlaneWaves((0.04 * rate, 0.4 * rate), love=3.4, headings=np.arange(0, 360, 30))
    for day in days:
        records = next(waves.days(positions, rate, seed=1000 + day, components="".join(c[-1] for c in channels)))
        for i in stations:
            for channel, samples in zip(channels, records[i], strict=True):
                path = folder / "archive" / f"{names[i]}.{channel}.{day}"
                write_mseed(path, names[i], channel, START + day * DAY, rate, 1000 * samples)


def move_station(inventory, code, north):
    """Correct a station's latitude in StationXML by this many degrees."""
    networks = read_inventory(inventory)
    for station in (station for network in networks for station in network if station.code == code):
        for item in (station, *station):
            item.latitude = float(item.latitude) + north
    networks.write(str(inventory), format="STATIONXML")


def records_dataset(waveform, components="Z", positions=None, names=None):
    """Records from an array (station, component, day, sample), at positions in km east and north."""
    n_stations, _, n_days, _ = waveform.shape
    coords = {
        "station": names or [f"XX.S{i:02}" for i in range(n_stations)],
        "component": list(components),
        "time": np.datetime64("2024-01-01", "ns") + np.arange(n_days) * np.timedelta64(1, "D"),
    }
    if positions is not None:
        latitude, longitude = geographic(positions).T
        coords |= {"latitude": ("station", latitude), "longitude": ("station", longitude)}
    return xr.Dataset({"waveform": (("station", "component", "time", "sample"), waveform.astype("f4"))}, coords)


def correlations_dataset(ccf, rate=1.0, components=("ZZ",)):
    """Daily correlations from an array (pair, component, day, lag)."""
    n_pairs, _, n_days, n_lags = ccf.shape
    dims = ("pair", "component", "time", "lag")
    coords = {
        "pair": [f"XX.A-XX.B{i}" for i in range(n_pairs)],
        "component": list(components),
        "time": np.datetime64("2024-01-01", "ns") + np.arange(n_days) * np.timedelta64(1, "D"),
        "lag": (np.arange(n_lags) - n_lags // 2) / rate,
    }
    windows = np.where(np.isnan(ccf[..., 0]), 0, 189).astype("i4")
    return xr.Dataset({"ccf": (dims, ccf.astype("f4")), "windows": (dims[:3], windows)}, coords)


def peak_lag(trace, envelope=False, oversampling=1000):
    """The lag of the maximum of a DataArray over `lag`, between samples."""
    lag = trace.lag.values
    values = scipy.signal.hilbert(trace.values.astype(float)) if envelope else trace.values.astype(float)
    fine = scipy.signal.resample(values, oversampling * len(lag))
    return lag[0] + (np.abs(fine) if envelope else fine).argmax() * (lag[1] - lag[0]) / oversampling


def band_passed(trace, band, rate):
    return scipy.signal.sosfiltfilt(scipy.signal.butter(4, band, "bandpass", fs=rate, output="sos"), trace)


def report_figures(stores, *methods):
    """The captions and figures of these methods' sections of the report."""
    by_name = {method.name: method for method in registry().methods}
    return [entry for name in methods for entry in by_name[name].load(by_name[name].figures)(stores)]


def command(name, project, *options):
    """The result of a command, which runs in this process."""
    return CliRunner().invoke(app, [name, str(project), *map(str, options)])


def computed(account):
    """The steps of which a run's account says that it has made any block."""
    return re.findall(r"^  (\w+): [1-9]\d* of \d+ blocks computed", account, re.MULTILINE)


def block_files(output, store="*"):
    """The files of the blocks of a store, or of all stores, each with a stamp that changes when it is written."""
    files = [path for path in output.glob(f"{store}.zarr/*/c/**/*") if path.is_file()]
    # Coordinates lie in such files too, but only a variable's metadata list the coordinates along it.
    variables = {
        path.parent for path in output.glob(f"{store}.zarr/*/zarr.json") if '"coordinates"' in path.read_text()
    }
    blocks = [path for path in files if variables & set(path.parents)]
    assert blocks
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in blocks}


def status(project):
    return json.loads(command("status", project, "--json").stdout)


@contextmanager
def computing_nothing():
    def refuse(*_, **__):
        raise AssertionError("building the graph computed something")

    with dask.config.set(scheduler=refuse):
        yield


def assert_same_stores(output, expected, tolerance=1e-4):
    """Every store of two output folders holds the same, by label, to a fraction of its largest value."""
    names = sorted(path.name for path in expected.glob("*.zarr"))
    assert names
    assert sorted(path.name for path in output.glob("*.zarr")) == names
    for name in names:
        ours, theirs = (xr.open_zarr(folder / name, chunks=None).load() for folder in (output, expected))
        assert dict(ours.sizes) == dict(theirs.sizes), name
        assert set(ours.variables) == set(theirs.variables), name
        ours = ours.sel({dim: theirs[dim] for dim in ("station", "pair") if dim in theirs.dims})
        for key, variable in theirs.variables.items():
            if variable.dtype.kind in "fc" and np.isfinite(variable.values).any():
                limit = tolerance * np.abs(variable.values[np.isfinite(variable.values)]).max()
                np.testing.assert_allclose(ours[key].values, variable.values, 0, limit, err_msg=f"{name} {key}")
            else:
                np.testing.assert_array_equal(ours[key].values, variable.values, err_msg=f"{name} {key}")
