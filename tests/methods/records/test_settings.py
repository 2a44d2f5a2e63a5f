"""Each key of [records] reaches the samples, and its default is the documented one."""

import numpy as np
import pytest
from obspy.core.inventory import Response

from ambient_dask import UsageError, read_records
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.project.file import parse_project
from tests.support import Tones, write_inventory, write_trace

SECONDS = np.arange(20_000.0)


@pytest.fixture(scope="module")
def tone_at_100_s(tmp_path_factory):
    """One count at 0.01 Hz, from a sensor whose response is (f / 0.5 Hz)^2, and so 1/2500 of its peak there."""
    folder = tmp_path_factory.mktemp("tone")
    write_trace(folder / "a", np.cos(2 * np.pi * 0.01 * SECONDS))
    response = Response.from_paz([0j, 0j], [], 1.0, 0.5, "M/S", "COUNTS", 0.5, normalization_factor=np.pi**-2)
    write_inventory(folder / "xml", [{"name": "XX.A..LHZ", "response": response}])
    return folder


@pytest.mark.parametrize(
    ("keys", "amplitude"),
    [
        ({}, 1000),
        ({"water_level": 40}, 100),
        ({"water_level": 80}, 2500),
        ({"lowest_frequency": 0.01 / 0.75}, 500),  # half way down the taper
        ({"remove_response": False}, 1),
    ],
)
def test_the_keys_of_the_response(tone_at_100_s, keys, amplitude):
    samples = read_records(tone_at_100_s, **keys).waveform.values[0, 0, 0, 5000:15_000]
    assert np.sqrt(2) * samples.std() == pytest.approx(amplitude, rel=5e-3)


@pytest.mark.parametrize(("keys", "seconds_missing"), [({}, 11), ({"max_gap": 9.5}, 21), ({"max_gap": 11}, 0)])
def test_max_gap_is_in_seconds_and_inclusive(tmp_path, keys, seconds_missing):
    for start, stop in ((0, 1000), (1010, 2000), (2011, 3000)):
        write_trace(tmp_path / str(start), Tones((0.02, 0.3))(np.arange(start, stop, 0.5)), start, 2)
    records = read_records(tmp_path, remove_response=False, **keys).compute()
    assert np.isnan(records.waveform[0, 0, 0, :6000]).sum() == 2 * seconds_missing
    assert records.notes.item() == f"LHZ: {86400 - 3000 + seconds_missing} s of gaps"


@pytest.mark.parametrize(("rates", "default"), [((100, 40), 20), ((100, 5), 5)])
def test_the_default_rate_is_that_of_the_slowest_station_up_to_20_hz(tmp_path, rates, default):
    for station, rate in zip("AB", rates, strict=True):
        write_trace(tmp_path / station, np.arange(100 * rate, dtype="i4"), rate=rate, name=f"XX.{station}..HHZ")
    write_trace(tmp_path / "slow", np.arange(100, dtype="i4"), name="XX.A..LHZ")
    assert read_records(tmp_path, remove_response=False).sampling_rate == default


@pytest.mark.parametrize(
    ("rate", "lowest_needed", "lowest"), [(1, 1, 0.002), (20, 1, 0.01), (0.05, 1, 0.001), (20, 0.005, 0.005)]
)
def test_the_default_of_the_lowest_frequency(rate, lowest_needed, lowest):
    assert RecordsSettings().at_rate(rate, lowest_needed).lowest_frequency == pytest.approx(lowest)


def test_a_lowest_frequency_that_cuts_into_a_band_is_refused():
    tables = {"data": {"paths": "."}, "correlate": {"band": [0.05, 0.2]}}
    parse_project(tables | {"records": {"lowest_frequency": 0.05}})
    parse_project(tables | {"records": {"lowest_frequency": 0.06, "remove_response": False}})
    with pytest.raises(UsageError, match=r"cuts into a band that starts at 0\.05 Hz"):
        parse_project(tables | {"records": {"lowest_frequency": 0.06}})
