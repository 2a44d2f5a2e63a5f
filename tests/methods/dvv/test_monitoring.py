"""Monitoring from raw records through `run`, and its figures."""

import io
import tomllib
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

from ambient_dask import plot_beam, read_correlations
from ambient_dask.errors import UsageError
from ambient_dask.methods.beam.stage import beamform
from ambient_dask.methods.dvv import plots
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.methods.symmetry.stage import measure_symmetry
from ambient_dask.project.file import parse_project
from ambient_dask.project.results import open_stores
from ambient_dask.synthetic.coda import ScatteredWaves
from ambient_dask.synthetic.files import geographic, write_mseed, write_stationxml
from tests.support import DAY, START, assert_same_stores, report_figures

RATE, NAMES = 2.0, ["XX.A", "XX.B", "XX.C"]
TRUE = np.repeat([0, -0.002], [4, 2])
PROJECT = """
[data]
paths = ["{archive}/days"]
inventory = ["{archive}/stations.xml"]
end = 2024-01-{end:02}
[records]
sampling_rate = 2
remove_response = false
[correlate]
band = [0.1, 0.9]
max_lag = 130
{correlate}
[denoise]
[dvv]
coda = [20, 120]
"""
ROUTINE = "reference = [2024-01-01, 2024-01-02]\nmoving_stack = 3\n[symmetry]\nmin_snr = 2\n[beam]\ninterval = 43200\n"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("coda"), np.random.default_rng(0)
    places = dict(zip(NAMES, geographic([(0, 0), (8, 1), (3, 7)]), strict=True))
    write_stationxml(folder / "stations.xml", places, ["MHZ"], RATE)
    for day, records in enumerate(ScatteredWaves((0.1, 0.9)).days(len(NAMES), RATE, TRUE, seed=1)):
        for name, samples in zip(NAMES, records + random.standard_normal(records.shape), strict=True):
            write_mseed(folder / "days" / f"{name}.{day}", name, "MHZ", START + day * DAY, RATE, 1000 * samples)
    return folder


def routine(archive, end):
    return PROJECT.format(archive=archive, end=end, correlate="interval = 43200") + ROUTINE


@pytest.fixture(scope="module")
def output(archive, run, tmp_path_factory):
    """Half-day intervals of five days, with a fixed reference, a moving stack, symmetry and beams."""
    folder = tmp_path_factory.mktemp("routine")
    run(folder / "project.toml", routine(archive, 5))
    return folder / "out"


def stored(output, name):
    return xr.open_zarr(output / f"{name}.zarr", chunks=None).load()


def test_a_drop_shows_on_its_day_with_its_sign_and_size(archive, run, tmp_path):
    run(tmp_path / "project.toml", PROJECT.format(archive=archive, end=6, correlate=""))
    dvv = stored(tmp_path / "out", "dvv").network_dvv.squeeze("band")
    assert dvv.source.values.tolist() == ["raw", "denoised"]
    assert dvv.technique.values.tolist() == ["stretching", "mwcs"]
    assert (dvv.diff("time").idxmin("time") == np.datetime64("2024-01-05")).all()
    drop = dvv[..., 4:].mean("time") - dvv[..., :4].mean("time")
    np.testing.assert_allclose(drop, -0.002, rtol=0.1)
    np.testing.assert_allclose(dvv.sel(source="raw"), [TRUE - TRUE.mean()] * 2, atol=2e-4)


def test_a_new_day_costs_a_day_and_leaves_earlier_values(archive, output, run, tmp_path):
    run(tmp_path / "project.toml", routine(archive, 4))
    before = stored(tmp_path / "out", "dvv")
    account = run(tmp_path / "project.toml", routine(archive, 5))
    for line in ["phase_filter: up to date", "dvv_reference: up to date", "denoised: 1 of 5", " dvv: 1 of 5"]:
        assert line in account
    xr.testing.assert_equal(stored(tmp_path / "out", "dvv").sel(time=before.time), before)
    assert_same_stores(tmp_path / "out", output, tolerance=1e-3)


def test_the_stores_equal_the_public_functions(output):
    correlations = stored(output, "correlations")
    settings = {"coda": (20, 120), "reference": ("2024-01-01", "2024-01-02"), "moving_stack": 3}
    results = {
        "dvv": measure_dvv(correlations, stored(output, "denoised"), **settings),
        "symmetry": measure_symmetry(correlations, min_snr=2),
        "beams": beamform(stored(output, "records"), interval=43200),
    }
    assert results["symmetry"].arrival_time.count() > 0
    for name, result in results.items():
        xr.testing.assert_allclose(stored(output, name), result.compute(), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("coda = [20, 120]", "coda = [20, 140]", "dvv.coda reaches 140 s"),
        ("[2024-01-01, 2024-01-02]", "[2023-01-01, 2023-01-02]", "dvv.reference is 2023-01-01"),
    ],
)
def test_wrong_settings_are_refused_before_any_work(archive, run, tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message):
        run(tmp_path / "project.toml", routine(archive, 2).replace(old, new))
    assert not list(tmp_path.glob("out/*.zarr"))


def test_the_figures_show_what_is_stored(output, tmp_path):
    assert not list(report_figures({}, "dvv", "symmetry", "beam"))
    figures = [figure for _, figure in report_figures(open_stores(output), "dvv", "symmetry", "beam")]
    assert len(figures) == 6
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=40)
    dvv = stored(output, "dvv")
    np.testing.assert_allclose(figures[0].axes[0].lines[0].get_ydata(), 100 * dvv.network_dvv[0, 0, 0])
    beams = stored(output, "beams")
    mesh = plot_beam(beams, time="2024-01-02").axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), beams.power.sel(time="2024-01-02T00").squeeze().T)
    with pytest.raises(UsageError, match=r"named like XX\.A-XX\.B"):
        plots.plot_dvv(dvv, pair="XX.A-XX.BB")


@pytest.mark.parametrize(("name", "store"), [("hadziioannou", "dvv"), ("sabra", "symmetry")])
def test_the_recipes_run_on_real_records(data, run, tmp_path, name, store):
    text = (Path(__file__).parents[3] / "workflows" / f"{name}.toml").read_text()
    assert getattr(parse_project(tomllib.loads(text)), store)
    piton = data / "piton-2010"
    text = text.replace('"archive"', f'"{piton}/waveforms"').replace('"stations.xml"', f'"{piton}/YA.dataless"')
    run(tmp_path / "project.toml", text)
    result = stored(tmp_path / "out", store)
    if store == "dvv":  # of one day, which is its own reference
        np.testing.assert_array_equal(result.dvv, 0)
        assert 1 < stored(tmp_path / "out", "beams").peak_velocity < 6
    else:
        assert result.sizes["time"] == 24
        np.testing.assert_allclose(result.noise / result.predicted_noise, 1, atol=0.35)


def test_a_change_that_is_put_into_real_records_comes_back(data, run, tmp_path):
    """Three days from one of Piton de la Fournaise: its morning, its afternoon, and that afternoon 1 % slower."""
    rate = 4
    for path in (data / "piton-2010/waveforms").iterdir():
        (trace,) = obspy.read(path)
        samples = scipy.signal.resample_poly(trace.data - trace.data.mean(), rate, round(trace.stats.sampling_rate))
        morning, afternoon = np.array_split(samples, 2)
        slower = scipy.signal.resample_poly(afternoon, 101, 100)
        name = f"YA.{trace.stats.station}"
        for day, record in enumerate([morning, afternoon, slower]):
            write_mseed(tmp_path / "days" / f"{name}.{day}", name, "MHZ", START + day * DAY, rate, record)
    project = """
        data.paths = ["days"]
        records = { sampling_rate = 4, remove_response = false }
        correlate = { band = [0.1, 1.2], max_lag = 50 }
        dvv = { band = [0.2, 0.9], coda = [5, 40], reference = [2024-01-01, 2024-01-01] }
    """
    run(tmp_path / "project.toml", project)
    result = stored(tmp_path / "out", "dvv").squeeze()
    afternoon, slower = result.isel(time=1), result.isel(time=2)

    # The morning holds other noise than the afternoon, so these two test the errors as well.
    assert (np.abs(afternoon.dvv) < 3 * afternoon.error).all()
    assert (np.abs(slower.dvv + 0.01) < 3 * slower.error).all()
    assert (slower.network_error < 0.01 / 5).all()
    np.testing.assert_allclose(slower.dvv - afternoon.dvv, -0.01, rtol=0.1)


@pytest.mark.parametrize("component", ["EN", "EZ", "NZ"])
def test_the_seasons_at_a_real_station_are_those_that_noisepy_finds(data, component):
    """Thirty monthly stacks of CI.LJR, which swing by about 1 %. NoisePy's reference is another, hence the offset."""
    folder = data / "socal-single-station"
    table = pd.read_csv(folder / "noisepy-dvv.csv", parse_dates=["date"], index_col="date")
    table = table[(table.station == "CI.LJR") & (table.component == component)]
    theirs = table.dvv_percent.loc["2018-01":"2020-06"]
    files = [folder / f"ccf/LJR/CI.LJR_{component}_{day:%Y-%m-%d}.sac" for day in theirs.index]
    correlations = read_correlations(files).sel(time=theirs.index.values)
    result = measure_dvv(correlations, band=(2, 4), coda=(2, 8))
    assert len(theirs) == 30
    for ours in 100 * result.dvv.squeeze().values:
        assert np.corrcoef(ours, theirs)[0, 1] > 0.995
        slope, _offset = np.polyfit(theirs, ours, 1)
        assert slope == pytest.approx(1, abs=0.12)
