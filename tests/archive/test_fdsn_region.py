"""The boxes that a service is asked for, against circles on the ellipsoid."""

import numpy as np
import pytest
from pyproj import Geod

from ambient_dask.archive.fdsn.region import in_region, region_queries
from ambient_dask.archive.fdsn.settings import FetchSettings


def circle(latitude, longitude, km):
    """Latitudes and longitudes of points at every fifth degree of azimuth."""
    arguments = np.broadcast_arrays(longitude, latitude, np.arange(0.0, 360, 5), 1000.0 * km)
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(*arguments)
    return list(zip(latitudes, longitudes, strict=True))


def is_asked_for(latitude, longitude, query):
    in_latitude = query.get("minlatitude", -90) <= latitude <= query.get("maxlatitude", 90)
    return in_latitude and query.get("minlongitude", -180) <= longitude <= query.get("maxlongitude", 180)


@pytest.mark.parametrize("centre", [(0, 0), (70, 20), (-60, 178), (30, 350), (88, -100)])
def test_the_boxes_hold_the_circle_and_the_region_ends_at_its_radius(centre):
    settings = FetchSettings.parse({"service": "http://127.0.0.1", "centre": centre, "radius": 500})
    queries = region_queries(settings)
    for point in circle(*centre, km=499):
        assert any(is_asked_for(*point, query) for query in queries)
        assert in_region(*point, settings)
    for point in circle(*centre, km=501):
        assert not in_region(*point, settings)
