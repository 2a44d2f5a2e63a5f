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
    rules = {"semb_thres": -1e9, "vel_thres": -1e9, "prewhiten": 0, "store": lambda own, *_: maps.append(own.copy())}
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


def test_coherence_marks_the_odd_day_and_bad_stations_do_no_harm():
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
