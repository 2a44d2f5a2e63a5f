"""What is chosen from an archive before any sample is read, and what its fingerprints notice."""

from contextlib import closing

import numpy as np
import pytest

from ambient_dask.archive.index import Index
from ambient_dask.archive.scan import scan
from ambient_dask.archive.settings import DataSettings
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.survey import Survey
from tests.support import DAY, START, write_inventory, write_trace


@pytest.fixture
def survey(tmp_path):
    """``survey()`` scans the test's folder."""
    with closing(Index()) as index:

        def make(remove_response=False):
            data = DataSettings.parse({"paths": tmp_path})
            scan(index, data, remove_response)
            return Survey(index, data, RecordsSettings(remove_response=remove_response))

        yield make


def write(folder, name, seconds=1000, day=0, **options):
    write_trace(folder / f"{name}.{day}", np.arange(seconds, dtype="f4"), day * DAY, name=name, **options)


@pytest.mark.parametrize(
    ("seconds", "chosen"),
    [
        ({"LHZ": 501, "LNZ": 1000}, ["LHZ"]),
        ({"LHZ": 499, "LNZ": 1000}, ["LNZ"]),
        ({"BHZ": 1000, "LHZ": 1000, "LHN": 1000, "LDH": 1000, "LDO": 1000}, ["LHN", "LHZ", "LDH"]),
    ],
)
def test_the_choice_of_a_sensor_by_coverage_and_components(tmp_path, survey, seconds, chosen):
    for code, length in seconds.items():
        write(tmp_path, f"XX.A..{code}", length)
    found = survey()
    (job,) = found.station_days(found.first_day, ["XX.A"])
    assert job.codes == chosen


def test_stations_are_ordered_and_placed_by_their_first_day_with_a_minute_of_data(tmp_path, survey):
    write(tmp_path, "XX.A..LHZ", seconds=59, day=0, sac={"stla": 1, "stlo": 1})
    write(tmp_path, "XX.A..LHZ", seconds=60, day=1, sac={"stla": 2, "stlo": 350, "stel": 5})
    write(tmp_path, "XX.A..LHZ", day=2, sac={"stla": 3, "stlo": 3})
    write(tmp_path, "XX.B..LHZ", day=0)
    found = survey()
    assert found.stations == ["XX.B", "XX.A"]
    assert (found.fingerprints != 0).tolist() == [[True, False, False], [False, True, True]]
    np.testing.assert_array_equal(found.positions, [[np.nan] * 3, [2, -10, 5]])


@pytest.mark.parametrize(
    ("change", "days_changed"),
    [({"gain": 2}, [False, True, True]), ({"dip": 90}, [False, True, True]), ({"latitude": 46}, [False] * 3)],
)
def test_metadata_change_the_fingerprints_of_the_days_that_they_bear_on(tmp_path, survey, change, days_changed):
    for day in range(3):
        write(tmp_path, "XX.A..LHZ", day=day)
    epoch = {"name": "XX.A..LHZ", "azimuth": 0, "dip": -90}
    write_inventory(tmp_path / "xml", [epoch])
    before = survey(remove_response=True).fingerprints
    moment = START + DAY + 500
    write_inventory(tmp_path / "xml", [epoch | {"end_date": moment}, epoch | {"start_date": moment} | change])
    assert (survey(remove_response=True).fingerprints != before)[0].tolist() == days_changed
