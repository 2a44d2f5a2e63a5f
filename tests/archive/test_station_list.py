"""The units and times of station lists. Their spellings are in tests/settings/test_typed_files.py."""

import pytest
from obspy import UTCDateTime

from ambient_dask.archive.station_list import listed_epochs


@pytest.mark.parametrize(("unit", "metres"), [("m", 5), ("km", 5000), ("ft", 5 * 12 * 0.0254)])
def test_elevations_come_out_in_metres(unit, metres):
    (epoch,) = listed_epochs(f"station,lat,lon,elevation ({unit})\nXX.A,45,10,5\n")
    assert epoch.elevation == pytest.approx(metres)


def test_times_are_in_utc_unless_they_name_a_zone():
    (epoch,) = listed_epochs("station,lat,lon,starttime,endtime\nXX.A,45,10,2020-03-01,2021-01-01T12:00+02:00\n")
    assert epoch.start == UTCDateTime(2020, 3, 1).timestamp
    assert epoch.end == UTCDateTime(2021, 1, 1, 10).timestamp
