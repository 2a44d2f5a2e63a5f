import shutil

import numpy as np
import pytest
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.stage import correlate
from ambient_dask.methods.obs import plots as obs_plots
from ambient_dask.methods.obs.gain import snr_gain
from ambient_dask.methods.obs.report import figures as sea_floor_figures
from ambient_dask.methods.obs.stage import clean_obs, with_vertical
from ambient_dask.methods.records.stage import read_records
from ambient_dask.project.results import open_stores
from ambient_dask.synthetic.files import geographic
from ambient_dask.synthetic.seafloor import SeaFloor
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.seafloor import RATE, reductions, station_day
from tests.support import assert_same_stores, band_passed, computing_nothing, peak_lag, records_dataset, write_trace

M08A = {"7D.M08A": 126.4}
LEAST = {"joint": [30, 33, 1], "sequential": [18, 27, 1]}


def assert_cleaned(raw, corrected, method):
    ratios = reductions(raw, corrected, 5)
    assert (np.median(ratios, axis=1) >= LEAST[method]).all()
    assert ratios.shape[1] >= 0.8 * 43
    assert ratios.min() >= 0.8
    return np.median(ratios, axis=1)


@pytest.fixture(scope="module")
def cascadia(data):
    return read_records(data / "cascadia-m08a", remove_response=False).isel(time=[0, 2]).compute(scheduler="sync")


def test_m08a_is_cleaned_through_run(data, run, tmp_path):
    text = f'[data]\npaths = ["{data}/cascadia-m08a"]\n[records]\nremove_response = false\n[obs]\n'
    with pytest.raises(UsageError, match=r'kilometres(.|\n)*obs.water_depth = { "7D.M08A" = 126.4 }'):
        run(tmp_path / "project.toml", text)
    printed = run(tmp_path / "project.toml", text + 'water_depth = { "7D.M08A" = 126.4 }')
    assert "2 corrected for tilt and compliance" in printed
    assert "masked for transients" in printed
    records, obs = (xr.open_zarr(tmp_path / "out" / name, chunks=None) for name in ("records.zarr", "obs.zarr"))
    assert obs.waveform.dims == ("station", "time", "sample")
    assert obs.corrections.values.tolist() == [["tilt and compliance", "", "tilt and compliance"]]
    for day in 0, 2:
        raw = records.waveform.sel(component="Z")[0, day].values
        medians = assert_cleaned(raw, obs.waveform[0, day].values, "joint")
        np.testing.assert_allclose(obs.reduction[0, day], medians, rtol=0.12)
    # The instrument did not move in two days.
    assert abs(obs.tilt_direction[0, 0] - obs.tilt_direction[0, 2]) < 10
    assert obs.tilt_angle[0, 0] == pytest.approx(float(obs.tilt_angle[0, 2]), rel=0.1)


def test_m08a_is_cleaned_by_the_papers_method(cascadia):
    obs = clean_obs(cascadia, water_depth=M08A, method="sequential").compute()
    assert (obs.order == "compliance first").all()
    for raw, corrected in zip(cascadia.waveform.sel(component="Z").values[0], obs.waveform.values[0], strict=True):
        assert_cleaned(raw, corrected, "sequential")


@pytest.mark.parametrize("method", ["joint", "sequential"])
@pytest.mark.parametrize("size", [0.005, 0.5])  # of the raw vertical: as weak as what is left, and far stronger
def test_a_wave_packet_on_the_vertical_of_m08a_is_kept(cascadia, method, size):
    seconds = np.arange(432000) / 5
    packets = np.array(
        [
            np.exp(-(((seconds - centre) / 200) ** 2) + 2j * np.pi * frequency * seconds)
            for centre, frequency in [(30000, 0.02), (43000, 0.07), (60000, 0.04)]
        ]
    )
    scale = size * cascadia.waveform.sel(component="Z").std("sample").values[0]
    added = cascadia.copy(deep=True)
    added.waveform.loc[{"component": "Z"}] += (scale[:, None] * packets.real.sum(axis=0)).astype("f4")
    plain, both = (clean_obs(own, water_depth=M08A, method=method).waveform.values[0] for own in (cascadia, added))
    gain = np.nan_to_num(both - plain) @ packets.conj().T / np.vecdot(packets, packets.real) / scale[:, None]
    np.testing.assert_allclose(np.abs(gain), 1, atol=0.05)
    assert np.abs(np.angle(gain, deg=True)).max() < 2


@pytest.fixture(scope="module")
def network():
    """Two days of stations with every set of channels."""
    sites = {"ALL": "Z12P", "GAUGE": "ZP", "LAND": "ZNE", "LONE": "Z", "SHORT": "ZNEP", "TILT": "ZNE"}
    waveform = np.full((len(sites), 6, 2, 43200), np.nan, "f4")
    for i, letters in enumerate(sites.values()):
        channels, _ = station_day(i, tilt=10 if len(letters) > 2 else 1e-6, compliance=10 * ("P" in letters))
        for letter in letters:
            waveform[i, "ZNE12P".index(letter), 0] = channels[{"1": 1, "2": 2}.get(letter) or "ZNEP".index(letter)]
    waveform[4, 5, 0, 3000:] = np.nan
    waveform[0, :, 1] = 2 * waveform[0, :, 0]
    records = records_dataset(waveform, "ZNE12P", names=[f"XX.{name}" for name in sites])
    return records.assign_coords(elevation=("station", [-150.0, -150, 300, -150, -150, -2000]))


def test_each_station_gets_what_its_channels_allow_and_is_told(network):
    with computing_nothing():
        lazy = clean_obs(network.chunk(station=4, time=1))
        with_vertical(network.chunk(station=4, time=1), lazy)
    xr.testing.assert_identical(obs := lazy.compute(), clean_obs(network).compute())
    day = obs.isel(time=0)
    assert day.corrections.values.tolist() == ["tilt and compliance", "compliance", "none", "none", "tilt", "tilt"]
    assert day.order.values.tolist() == ["joint", "", "", "", "", ""]
    for note, expected in zip(day.notes.values, ["", "no horiz", "", "no horiz", "too few", "no press"], strict=True):
        assert expected in note if expected else not note
    assert (day.reduction[[0, 1, 5], 0] > 5).all()
    np.testing.assert_allclose(day.tilt_direction[[0, 1, 2, 5]], [60, np.nan, np.nan, 60], atol=1)
    np.testing.assert_array_equal(day.waveform[2:4], network.waveform[2:4, 0, 0])
    np.testing.assert_allclose(day.admittance[0, 0, 20:150], np.tan(np.radians(1)), rtol=0.1)
    for variable in obs.drop_vars("water_depth").isel(time=1, station=slice(1, None)).values():
        assert (np.isnan(variable) if variable.dtype.kind == "f" else ~variable.astype(bool)).all()


def test_the_stored_spectrum_is_a_power_density(network):
    day = clean_obs(network.isel(station=[0], time=[0])).compute()
    assert day.psd_after.sel(frequency=slice(0.02, 0.24)).mean() == pytest.approx(2 / RATE, rel=0.07)


@pytest.mark.parametrize(
    ("elevation", "given", "message"),
    [
        (-2.584, {}, r'kilometres(.|\n)*"XX.ALL" = 2584'),
        (-150, {"XX.ALL": 0.15}, "kilometres"),
        (-2584, {"XX.ALL": 2.584}, "kilometres"),
        (-150, {"XX.AL": 150}, r"XX.AL, which has no records(.|\n)*XX.ALL"),
        (-150, {"XX.ALL": -150}, "obs.water_depth has the wrong value"),
        (-150, 150, "metres for each station"),
    ],
)
def test_doubtful_depths_are_refused(network, elevation, given, message):
    with pytest.raises(UsageError, match=message):
        clean_obs(network.isel(station=[0]).assign_coords(elevation=("station", [elevation])), water_depth=given)


def test_a_stated_depth_settles_it(network):
    records = network.isel(station=[0, 1, 2], time=[0]).assign_coords(elevation=("station", [-5, np.nan, -3]))
    obs = clean_obs(records, water_depth={"xx": {"all": 5}, "XX.LAND": 0}).compute()
    np.testing.assert_array_equal(obs.water_depth, [5, np.nan, 0])
    assert obs.corrections.values.ravel().tolist() == ["tilt and compliance", "none", "none"]
    assert "obs.water_depth" in obs.notes.values[1, 0]


DISTANCE, VELOCITY = 450, 3.5
PROJECT = """
output = "{output}"
[data]
paths = ["archive"]
stations = {stations}
[records]
remove_response = false
[correlate]
band = [0.015, 0.08]
max_lag = 600
[stack]
methods = ["linear"]
[obs]
{obs}
"""
FLAT_CURVE = [[10, VELOCITY], [60, VELOCITY]]
PAIR = ["XX.LAND", "XX.SEA"]


@pytest.fixture(scope="module")
def coast(tmp_path_factory, run):
    """A Rayleigh wave that runs from a land station to one on the sea floor, with and without the correction."""
    folder = tmp_path_factory.mktemp("coast")
    positions = [[0, 0], [DISTANCE, 0], [200, 100]]
    ground = next(PlaneWaves((0.015, 0.1), VELOCITY, headings=[90]).days(positions, RATE, 0, "ZNE"))
    ground += np.random.default_rng(0).standard_normal(ground.shape, np.float32)
    site = SeaFloor(tilt=150, compliance=150)
    stations = {"LAND": ground[0], "SEA": site.record(ground[1], RATE, 1), "NEW": site.record(ground[2], RATE, 2)}
    for (name, channels), (latitude, longitude) in zip(stations.items(), geographic(positions), strict=True):
        header = {"stla": latitude, "stlo": longitude, "stel": 20 if name == "LAND" else -150}
        for code, samples in zip(["LHZ", "LH1", "LH2", "LDH"], channels, strict=False):
            write_trace(folder / "archive" / f"{name}.{code}", samples, 0, RATE, f"XX.{name}..{code}", header)
    project = PROJECT + f"[dispersion]\nperiods = [20, 25, 30, 40]\nsubstacks = 0\nreference_group = {FLAT_CURVE}"
    run(folder / "raw.toml", project.format(output="raw", stations=PAIR, obs="use_corrected = false"))
    return folder, run(folder / "project.toml", project.format(output="out", stations=PAIR, obs=""))


def test_the_correction_brings_out_a_rayleigh_wave_at_the_right_time(coast):
    folder, printed = coast
    assert "1 passed through" in printed
    assert "1 corrected for tilt and compliance" in printed
    snr = {}
    for output in "raw", "out":
        stack = xr.open_zarr(folder / output / "stacks.zarr").ccf.squeeze().load()
        stack.values = band_passed(stack.values, (0.02, 0.05), RATE)
        near = abs(stack.lag - DISTANCE / VELOCITY) < 50
        snr[output] = abs(stack[near]).max() / stack[~near].std()
    assert snr["raw"] < 4
    assert snr["out"] > 15
    assert peak_lag(stack) == pytest.approx(float(stack.distance) / VELOCITY, abs=0.3)


def test_the_gain_of_each_station_is_mapped(coast):
    before, after = (xr.open_zarr(coast[0] / output / "dispersion.zarr") for output in ("raw", "out"))
    gain = snr_gain(before, after.isel(station=[1, 0]), period_band=(20, 30))
    expected = after.weighted_snr.sel(period=[20, 25, 30]).mean().values
    np.testing.assert_allclose(gain.after, [expected] * 2, rtol=1e-5)
    assert (gain.gain > 4).all()
    points = obs_plots.plot_snr_gain(gain).axes[1].collections[0]
    np.testing.assert_allclose(points.get_array(), gain.after)
    np.testing.assert_allclose(points.get_offsets(), np.transpose([gain.longitude, gain.latitude]))
    with pytest.raises(UsageError, match="a period from 5 to 10 s"):
        snr_gain(before, after, period_band=(5, 10))


def test_a_notebook_gets_what_a_run_stores(coast):
    records = read_records(coast[0] / "archive", stations=PAIR, remove_response=False)
    ccf = correlate(with_vertical(records, clean_obs(records)), band=(0.015, 0.08), max_lag=600).ccf
    np.testing.assert_allclose(ccf, xr.open_zarr(coast[0] / "out" / "correlations.zarr").ccf, atol=1e-5)
    with pytest.raises(UsageError, match="differ along `station`"):
        with_vertical(records.isel(station=[1, 0]), clean_obs(records))


def test_a_new_station_and_a_changed_depth_need_no_overwrite_and_equal_a_clean_run(coast, run):
    folder, depths = coast[0], 'water_depth = { "XX.SEA" = 900, "XX.NEW" = 160 }'
    shutil.copytree(folder / "out", folder / "grown", ignore=shutil.ignore_patterns("dispersion.zarr"))
    same, deeper = (f'water_depth = {{ "XX.SEA" = {depth} }}' for depth in (150, 900))
    assert "obs: up to date" in run(folder / "grown.toml", PROJECT.format(output="grown", stations=PAIR, obs=same))
    run(folder / "grown.toml", PROJECT.format(output="grown", stations=PAIR, obs=deeper))
    assert xr.open_zarr(folder / "grown" / "obs.zarr").reduction[1, 0, 1] < 2
    for output in "grown", "clean":
        run(folder / f"{output}.toml", PROJECT.format(output=output, stations=["*"], obs=depths))
    assert_same_stores(folder / "grown", folder / "clean")
    with pytest.raises(UsageError, match=r"obs.method was joint"):
        run(folder / "grown.toml", PROJECT.format(output="grown", stations=["*"], obs='method = "sequential"'))


def test_the_figures_show_the_stored_values(coast, network):
    assert not list(sea_floor_figures({}))
    figures = dict(sea_floor_figures(open_stores(coast[0] / "out")))
    stored = xr.open_zarr(coast[0] / "out" / "obs.zarr").sel(station="XX.SEA").squeeze()
    reduction, spectra, transfer = (figure.axes[0].lines for figure in figures.values())
    np.testing.assert_allclose(reduction[1].get_xydata(), [[150, float(stored.reduction[0])]])
    np.testing.assert_allclose(spectra[1].get_ydata(), stored.psd_after[3:])
    np.testing.assert_allclose(transfer[0].get_ydata(), stored.coherence[0, 3:])

    obs = clean_obs(network.isel(station=[0, 1, 2]))
    np.testing.assert_allclose(obs_plots.plot_obs_days(obs).axes[2].lines[0].get_ydata(), [60, 60], atol=1)
    obs_plots.plot_obs_transfer(obs, station="XX.GAUGE", time="2024-01-01").draw_without_rendering()
    with pytest.raises(UsageError, match="no station under water"):
        obs_plots.plot_obs_spectra(obs, station="XX.LAND")
    with pytest.raises(UsageError, match="no transfer functions on 2024-01-02"):
        obs_plots.plot_obs_spectra(obs, station="XX.GAUGE", time="2024-01-02")
