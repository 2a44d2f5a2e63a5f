"""Beams of plane waves with known directions and speeds."""

import numpy as np
import pytest
import xarray as xr
from obspy import Stream, Trace, UTCDateTime
from obspy.core.util import AttribDict

from ambient_dask.errors import UsageError
from ambient_dask.methods.beam.stage import beamform
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.support import computing_nothing, records_dataset

POSITIONS = np.random.default_rng(3).uniform(-10, 10, (8, 2))


def waves(headings, velocity=2.5, positions=POSITIONS):
    """A day for each direction of travel, under as much local noise."""
    days = [next(PlaneWaves((0.05, 0.3), velocity, headings=h).days(positions, 1.0, i)) for i, h in enumerate(headings)]
    records = np.stack(days, axis=2)
    return records_dataset(records + np.random.default_rng(0).standard_normal(records.shape), positions=positions)


@pytest.mark.parametrize(("heading", "velocity", "scale"), [(50, 2.5, 1), (179.6, 3.8, 10), (291, 1.2, 0.1)])
def test_a_plane_wave_comes_back(heading, velocity, scale):
    result = beamform(waves([heading], velocity, scale * POSITIONS)).compute().squeeze()
    assert result.peak_back_azimuth == pytest.approx((heading + 180) % 360, abs=0.5)
    assert result.peak_velocity == pytest.approx(velocity, rel=0.01)
    assert result.power.max() == pytest.approx(result.peak_power.item(), rel=0.05)


def test_the_peak_and_the_map_agree_with_obspy():
    from obspy.signal.array_analysis import array_processing

    records, start = waves([50]), UTCDateTime(2024, 1, 1)
    stream = Stream(
        [Trace(samples.astype(float), {"starttime": start}) for samples in records.waveform.values[:, 0, 0]]
    )
    for trace, latitude, longitude in zip(stream, records.latitude.values, records.longitude.values, strict=True):
        trace.stats.coordinates = AttribDict(latitude=latitude, longitude=longitude, elevation=0)
    maps = []
    grid = {"sll_x": -0.6, "slm_x": 0.6, "sll_y": -0.6, "slm_y": 0.6, "sl_s": 0.01}
    rules = {"semb_thres": -1e9, "vel_thres": -1e9, "prewhiten": 0, "store": lambda beam, *_: maps.append(beam.copy())}
    theirs = array_processing(stream, 512, 1, frqlow=0.1, frqhigh=0.2, stime=start, etime=start + 3600, **grid, **rules)
    ours = beamform(records, interval=3600).isel(time=0).compute()
    assert ours.peak_back_azimuth == pytest.approx(np.mean(theirs[:, 3] % 360), abs=1)
    assert ours.peak_velocity == pytest.approx(1 / np.mean(theirs[:, 4]), rel=0.02)
    power = ours.power.sel(slowness=slice(0, 0.59))
    # ObsPy's vector points along the wave's travel.
    x, y = (-f(np.radians(power.back_azimuth)) * power.slowness for f in (np.sin, np.cos))
    axis = np.linspace(-0.6, 0.6, 121)
    np.testing.assert_allclose(
        power, xr.DataArray(np.mean(maps, 0), {"x": axis, "y": axis}).interp(x=x, y=y), atol=0.04
    )


def test_a_wave_from_below_has_no_direction_and_a_slow_one_no_peak():
    below = beamform(waves([50], velocity=1e9)).compute().squeeze()
    assert np.isnan(below.peak_back_azimuth)
    assert below.peak_velocity == np.inf
    slow = beamform(waves([50]), max_slowness=0.35).compute().squeeze()
    assert np.isnan([slow.peak_back_azimuth, slow.peak_velocity]).all()


def test_coherence_shows_the_odd_day_and_bad_stations_do_no_harm():
    records = waves([50, 50, 170, 50, 50])
    records.waveform[0] *= 1e6
    records.waveform[1, :, 0, 1000:60000] = np.nan
    records.waveform[2, :, 1] = 7
    records.waveform[2:, :, 4] = np.nan
    with computing_nothing():
        lazy = beamform(records.isel(station=slice(None, None, -1)).chunk(station=3, time=2))
    result = beamform(records).compute()
    xr.testing.assert_allclose(lazy, result, atol=1e-5)
    np.testing.assert_allclose(result.peak_back_azimuth, [230, 230, 350, 230, np.nan], atol=0.5)
    np.testing.assert_array_equal(result.stations, [8, 7, 8, 8, 0])
    mean = result.power[:4].mean("time")
    np.testing.assert_allclose(result.mean_power, mean, atol=1e-6)
    np.testing.assert_allclose(result.coherence, xr.corr(result.power, mean, list(mean.dims)), atol=1e-5)
    assert result.coherence[2] < 0.5 < 0.9 < result.coherence[3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": (0.2, 0.7)}, "beam.band goes up to 0.7 Hz"),
        ({"stations": ["XX.S00", "XX.S01"]}, "gives 2 of 8"),
        ({"stations": "YY.*"}, "gives 0 of 8"),
        ({"component": "N"}, "the records hold only Z"),
        ({"window": 10}, "beam.window is 10 s"),
        ({"interval": 7000}, "does not divide a day"),
        ({"interval": 600, "window": 700}, "longer than beam.interval"),
        ({"slowness_step": 0.6}, "into 2 to 2000 steps"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        beamform(records_dataset(np.zeros((8, 1, 1, 86400)), positions=POSITIONS), **settings)


def test_stations_without_coordinates_or_in_line_are_refused():
    with pytest.raises(UsageError, match=r"none for XX\.S00"):
        beamform(records_dataset(np.zeros((3, 1, 1, 86400))))
    with pytest.raises(UsageError, match="not in line"):
        beamform(records_dataset(np.zeros((3, 1, 1, 86400)), positions=[(0, 0), (1, 1), (3, 3)]))


def triangle(aperture):
    """A day of zeros at three stations, of which the two farthest apart are this many km apart."""
    positions = aperture * np.array([(-0.5, 0), (0.5, 0), (0, 0.3)])
    return records_dataset(np.zeros((3, 1, 1, 86400)), positions=positions)


@pytest.mark.parametrize(
    ("aperture", "settings", "seconds"),
    [
        (10, {}, 40 / 0.1),
        (10, {"band": (0.1, 0.11)}, 8 / 0.01),
        (100, {"max_slowness": 2}, 4 * 100 * 2),
        (10, {"interval": 300}, 300),
        (10, {"window": 123}, 123),
    ],
)
def test_the_window_is_as_documented(aperture, settings, seconds):
    # The default is rounded up to a length that the FFT is fast for.
    assert beamform(triangle(aperture), **settings).attrs["window"] == pytest.approx(seconds, rel=0.03)


@pytest.mark.parametrize(
    ("aperture", "settings", "seconds"),
    [(10, {}, 4 / 0.1), (10, {"band": (0.1, 0.11)}, 2 / 0.01), (100, {"max_slowness": 2}, 2 * 100 * 2)],
)
def test_the_shortest_window_is_as_documented(aperture, settings, seconds):
    beamform(triangle(aperture), window=1.05 * seconds, **settings)
    with pytest.raises(UsageError, match="Lengthen"):
        beamform(triangle(aperture), window=0.95 * seconds, **settings)


@pytest.mark.parametrize(("aperture", "step"), [(10, 0.5 / 40), (300, 1 / (3 * 0.2 * 300)), (1000, 0.5 / 200)])
def test_the_default_slowness_step_follows_the_resolution(aperture, step):
    slowness = beamform(triangle(aperture), max_slowness=0.5).slowness
    np.testing.assert_allclose(np.diff(slowness), step, rtol=0.03)


def test_the_grid_is_the_one_asked_for():
    result = beamform(triangle(10), max_slowness=0.6, slowness_step=0.2, azimuth_step=30)
    np.testing.assert_allclose(result.slowness, [0, 0.2, 0.4, 0.6])
    np.testing.assert_allclose(result.back_azimuth, np.arange(0, 360, 30))


def test_each_interval_has_the_wave_of_its_hours_and_of_the_chosen_band_component_and_stations():
    def day(band, heading):
        return next(PlaneWaves(band, 2.5, headings=heading).days(POSITIONS, 1.0, seed=heading))[:, 0]

    morning = np.arange(86400) < 43200
    north = np.where(morning, day((0.25, 0.3), 20), day((0.25, 0.3), 110)) + day((0.1, 0.2), 300)
    vertical = day((0.1, 0.3), 200)
    records = records_dataset(np.stack([vertical, north], axis=1)[:, :, None], "ZN", POSITIONS)
    result = beamform(records, band=(0.25, 0.3), component="N", stations="xx.s0[2-7]", interval=43200).compute()
    np.testing.assert_array_equal(result.time, np.array(["2024-01-01T00", "2024-01-01T12"], "datetime64[ns]"))
    np.testing.assert_allclose(result.peak_back_azimuth, [200, 290], atol=0.5)
    np.testing.assert_array_equal(result.stations, 6)
