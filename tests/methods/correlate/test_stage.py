import numpy as np
import pytest
import xarray as xr
from obspy.geodetics import gps2dist_azimuth

from ambient_dask import UsageError, correlate, denoise, read_records, stack
from ambient_dask.methods.correlate import correlator
from ambient_dask.methods.correlate.settings import CorrelateSettings
from ambient_dask.synthetic.files import geographic
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests import reference
from tests.support import DAY, computing_nothing, peak_lag, records_dataset, write_inventory, write_trace

RATE = 0.25
NINE = [a + b for a in "ZRT" for b in "ZRT"]
RECIPE = {"band": (0.01, 0.1), "window": 7200, "overlap": 0.5, "max_lag": 400}


@pytest.fixture(scope="module")
def records():
    """Five stations, out of order, on two days, with a gap, a transient and a day without data."""
    random = np.random.default_rng(0)
    positions = random.uniform(-200, 200, (5, 2))
    waves = PlaneWaves((0.005, 0.11), love=3.4, headings=[20, 130, 250]).days(positions, RATE, 0, "ZNE")
    waveform = np.stack([next(waves), next(waves)], axis=2)
    waveform += 0.3 * random.standard_normal(waveform.shape) + 5
    waveform[0, :, 0, 3000:3100] = np.nan
    waveform[1, 1, 0, 9000] = waveform[2, 0, 0, 15000] = 500
    waveform[3, :, 1] = np.nan
    return records_dataset(waveform, "ZNE", positions, ["XX.D", "XX.A", "XX.E", "XX.B", "XX.C"])


def assert_equals_reference(records, result, tolerance, **recipe):
    settings = CorrelateSettings.parse(recipe).at_rate(RATE)
    n_fft = correlator.Correlator(settings, "ZNE", RATE).windows.fft_length
    for pair in result.pair.values:
        day = result.sel(pair=pair).isel(time=0)
        a = records.waveform.sel(station=day.station_a.item()).values[:, 0]
        b = records.waveform.sel(station=day.station_b.item()).values[:, 0]
        azimuths = day.azimuth.item(), day.back_azimuth.item() + 180
        for component in day.component.values:
            expected, count = reference.correlate_day(a, b, azimuths, component, RATE, n_fft, **recipe)
            assert day.windows.sel(component=component) == count
            np.testing.assert_allclose(day.ccf.sel(component=component), expected, 0, tolerance * abs(expected).max())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"whitening": "plain"},
        {"whitening": "none", "max_lag": 6000},
        {"window": 86400 / 2, "overlap": 0},
        {"band": (0.005, 0.025)},
        {"time_norm": "onebit"},
        {"time_norm": "onebit", "whiten_first": True},
        {"time_norm": "running_mean", "running_mean_band": (0.01, 0.03)},
        {"time_norm": "running_mean", "running_mean_band": (0.01, 0.03), "whiten_first": True},
    ],
    ids=str,
)
def test_the_fast_path_equals_the_plain_reference(records, changes):
    recipe = RECIPE | changes
    result = correlate(records.isel(station=[0, 1, 4]), components=[*NINE, "NE", "EZ"], **recipe).compute()
    assert_equals_reference(records, result, 2e-3 if changes.keys() & {"band", "whitening"} else 2e-4, **recipe)


@pytest.mark.parametrize(
    "changes",
    [
        {"whitening_points": 3},
        {"whiten_first": True},
        {"time_norm": "running_mean"},
        {"time_norm": "running_mean", "running_mean_window": 400, "whitening": "none"},
        {"time_norm": "onebit", "band": (0.005, 0.025)},
    ],
    ids=str,
)
def test_the_finer_keys_equal_the_plain_reference(records, changes):
    recipe = RECIPE | changes
    result = correlate(records.isel(station=[1, 4], time=[0]), components=["ZZ", "RT"], **recipe).compute()
    assert_equals_reference(records, result, 2e-3, **recipe)


@pytest.mark.parametrize(
    ("tile_bytes", "piece_bytes", "pairs", "chunks"),
    [(1, 2**26, 1, 1), (6e5, 2**26, 4, 3), (2**28, 2**26, 2, 2), (2**28, 1, 16, 2), (2e6, 6e5, 2, 5)],
)
def test_tiles_blocks_and_chunks_change_nothing(records, monkeypatch, tile_bytes, piece_bytes, pairs, chunks):
    options = {"components": ["ZZ", "ZR", "TR", "NE"], "autocorrelations": True, **RECIPE}
    expected = correlate(records, **options).compute()
    monkeypatch.setattr(correlator, "TILE_BYTES", tile_bytes)
    monkeypatch.setattr(correlator, "PIECE_BYTES", piece_bytes)
    monkeypatch.setattr("ambient_dask.common.correlations.BLOCK_PAIRS", pairs)
    result = correlate(records.chunk(station=chunks, time=chunks, component=1, sample=10000), **options)
    xr.testing.assert_allclose(result.compute().sel(pair=expected.pair), expected, atol=1e-6)


def test_building_the_graphs_computes_nothing(records):
    with computing_nothing():
        correlations = correlate(records.chunk(station=2), **RECIPE)
        results = [correlate(records, interval=2 * DAY, **RECIPE), stack(correlations), denoise(correlations)]
    assert all(variable.chunks for result in results for variable in result.data_vars.values())


def test_no_data_is_nan_with_a_count_of_zero_and_reasons_are_kept(records):
    flat = records.copy(deep=True)
    flat.waveform[4, 0, 0, :4000] = 7
    result = correlate(flat, **RECIPE).compute().isel(component=0)
    assert np.isnan(result.ccf.sel(pair="XX.A-XX.B")[1]).all()
    assert result.windows.sel(pair="XX.A-XX.B").values.tolist() == [23, 0]
    assert result.reason.values.tolist() == ["gap", "flat", "transient"]
    assert result.dropped.sel(pair="XX.D-XX.E")[0].values.tolist() == [2, 0, 2]
    assert result.dropped.sel(pair="XX.A-XX.C")[0].values.tolist() == [0, 3, 0]
    strict = correlate(flat, min_windows=21, **RECIPE).compute().sel(pair="XX.A-XX.C", component="ZZ")
    assert strict.windows.values.tolist() == [0, 23]
    assert np.isnan(strict.ccf[0]).all()


def test_steady_gaussian_noise_loses_no_window():
    noise = records_dataset(np.random.default_rng(1).standard_normal((2, 1, 1, 5 * DAY)))
    assert correlate(noise).windows.values.item() == 189


def test_a_short_horizontal_spares_zz_and_the_other_horizontal(records):
    short = records.isel(station=[3, 4], time=[0]).copy(deep=True)
    options = {"components": ["ZZ", "NN", "EE", "RR"], **RECIPE}
    whole = correlate(short, **options).compute()
    short.waveform[0, 2, 0, 10800:] = np.nan
    result = correlate(short, **options).compute()
    assert result.windows.values.ravel().tolist() == [23, 23, 11, 11]
    np.testing.assert_array_equal(result.ccf[0, 0], whole.ccf[0, 0])
    short.waveform[0, 1, 0, 10800:] = np.nan
    np.testing.assert_allclose(result.ccf[0, 3], correlate(short, **options).ccf[0, 3], atol=1e-7)


def test_hours_and_several_days_add_up_to_the_same(records):
    options = RECIPE | {"window": 3600, "overlap": 0}
    stacks = []
    for interval, n_times in ((7200, 24), (DAY, 2), (3 * DAY, 1)):
        result = correlate(records, interval=interval, **options)
        assert result.time.values.tolist() == (records.time.values[0] + np.arange(n_times) * interval * 10**9).tolist()
        stacks.append(stack(result, methods="linear").compute().drop_vars("intervals"))
    xr.testing.assert_allclose(stacks[0], stacks[1], atol=1e-6)
    xr.testing.assert_allclose(stacks[2], stacks[1], atol=1e-6)


def test_an_autocorrelation_keeps_its_echo_unless_told_otherwise():
    noise = np.random.default_rng(2).standard_normal(DAY)
    records = records_dataset((noise + 0.5 * np.roll(noise, 20)).reshape(1, 1, 1, -1))
    kept, lost = (correlate(records, autocorrelations=True, whiten_autocorrelations=w).ccf[0, 0, 0] for w in (0, 1))
    assert kept.sel(lag=0) == pytest.approx(1, abs=1e-4)
    assert kept.sel(lag=20) == pytest.approx(0.4, abs=0.02)
    assert abs(lost.sel(lag=20)) < 0.15


def test_pairs_are_limited_by_distance_or_by_list(records):
    everything = correlate(records, **RECIPE)
    near = correlate(records, min_distance=100, max_distance=300, **RECIPE)
    assert 0 < near.sizes["pair"] < 10
    assert set(near.pair.values) == set(everything.pair.values[abs(everything.distance - 200) <= 100])
    assert correlate(records, pairs=[["XX.E", "xx.a"]], **RECIPE).pair.values.tolist() == ["XX.A-XX.E"]
    with pytest.raises(UsageError, match=r"10 are outside correlate\.min_distance"):
        correlate(records, max_distance=1, **RECIPE)


def test_a_least_distance_drops_near_pairs_and_spares_autocorrelations(records):
    everything = correlate(records, **RECIPE)
    limit = everything.distance.median().item()
    far = set(everything.pair.values[everything.distance > limit])
    itself = {f"{name}-{name}" for name in records.station.values}
    assert set(correlate(records, min_distance=limit, autocorrelations=True, **RECIPE).pair.values) == far | itself


def test_paths_across_the_date_line_at_one_site_and_without_coordinates(records):
    places = {"latitude": ("station", [60, 62, 60, np.nan, 0]), "longitude": ("station", [170, 200, 170, np.nan, 0])}
    result = correlate(records.assign_coords(places), **RECIPE)
    path = result.sel(pair="XX.A-XX.D")
    expected = gps2dist_azimuth(62, -160, 60, 170)
    np.testing.assert_allclose([1000 * path.distance, path.azimuth, path.back_azimuth], expected, rtol=1e-6)
    assert result.distance.sel(pair="XX.D-XX.E") == 0
    assert np.isnan(result.distance.sel(pair="XX.A-XX.B"))
    with pytest.raises(UsageError, match=r"none for XX\.B\."):
        correlate(records.assign_coords(places), components=["RR"], **RECIPE)


def test_known_waves_come_back_through_turned_and_inverted_sensors(tmp_path):
    places = geographic([(-300, -200), (400, 300)])
    _, azimuth, back_azimuth = gps2dist_azimuth(*places[0], *places[1])
    lags = {"Z": 30, "R": 45, "T": -60}
    noise = dict(zip(lags, np.random.default_rng(3).standard_normal((3, DAY)), strict=True))
    epochs = []
    for name, place, heading, turn in (("A", places[0], azimuth, 238), ("B", places[1], back_azimuth + 180, 71)):
        z, r, t = (np.roll(noise[letter], lag * (name == "B")) for letter, lag in lags.items())
        for code, sensor, dip in (("LHZ", 0, 90 if name == "A" else -90), ("LH1", turn, 0), ("LH2", turn - 90, 0)):
            angle = np.radians(sensor - heading)
            samples = -np.sign(dip) * z if dip else r * np.cos(angle) + t * np.sin(angle)
            write_trace(tmp_path / f"{name}{code}", samples, name=f"XX.{name}..{code}")
            where = {"latitude": place[0], "longitude": place[1], "azimuth": sensor % 360, "dip": dip}
            epochs.append({"name": f"XX.{name}..{code}", **where})
    records = read_records(tmp_path, write_inventory(tmp_path / "xml", epochs))
    ccf = correlate(records, components=NINE, max_lag=100).ccf[0, :, 0].compute()
    for letter, lag in lags.items():
        assert peak_lag(ccf.sel(component=2 * letter)) == pytest.approx(lag, abs=0.01)
        assert ccf.sel(component=2 * letter, lag=lag) > 0.9
    assert abs(ccf.sel(component=["RT", "TR"])).max() < 0.02


@pytest.mark.parametrize("time_norm", ["none", "onebit"])
def test_rotating_real_records_before_or_after_agrees(data, time_norm):
    records = read_records(data / "three-component", stations=["A7K2", "D2X6"], remove_response=False).compute()
    options = {"band": [0.05, 0.4], "max_lag": 100, "time_norm": time_norm}
    after = correlate(records, components=NINE, **options).compute()
    for station, heading in enumerate(np.radians([after.azimuth.item(), after.back_azimuth.item() + 180])):
        turn = np.array([[np.cos(heading), np.sin(heading)], [-np.sin(heading), np.cos(heading)]])
        records.waveform[station, 1:] = np.tensordot(turn, records.waveform.values[station, 1:], 1)
    before = correlate(records, components=[c.replace("R", "N").replace("T", "E") for c in NINE], **options)
    np.testing.assert_allclose(before.ccf.values, after.ccf.values, atol=1e-3 * abs(after.ccf.values).max())
    assert np.isfinite(after.ccf).all()
