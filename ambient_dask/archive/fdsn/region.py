"""The region of [fetch]: a box of latitudes and longitudes, or a circle. All angles are in degrees."""

from math import asin, cos, degrees, radians, sin
from typing import NamedTuple

from pyproj import Geod

from ambient_dask.archive.fdsn.settings import FetchSettings

KM_PER_DEGREE = 110.5  # just under the least on WGS84, so that a box holds its circle


class _Box(NamedTuple):
    """It runs east from `west` for `width` degrees, across the date line if need be."""

    south: float
    north: float
    west: float
    width: float


def region_queries(settings: FetchSettings) -> list[dict[str, float]]:
    """A box that holds the region, as the parameters of one request, or of two where it crosses the date line."""
    box = _bounding_box(settings)
    latitudes = {}
    if box.north - box.south < 180:
        latitudes = {"minlatitude": box.south, "maxlatitude": box.north}
    if box.width >= 360:
        return [latitudes]
    west = (box.west + 180) % 360 - 180  # from -180 to 180, as a service wants it
    east = west + box.width
    spans = [(west, east)] if east <= 180 else [(west, 180), (-180, east - 360)]
    return [latitudes | {"minlongitude": round(low, 6), "maxlongitude": round(high, 6)} for low, high in spans]


def in_region(latitude: float, longitude: float, settings: FetchSettings) -> bool:
    """Whether a place lies in the region, or on its edge."""
    if settings.centre and settings.radius:
        centre_latitude, centre_longitude = settings.centre
        _, _, metres = Geod(ellps="WGS84").inv(centre_longitude, centre_latitude, longitude, latitude)
        return metres <= 1000 * settings.radius
    box = _bounding_box(settings)
    east_of_edge = (longitude - box.west) % 360
    return box.south <= latitude <= box.north and east_of_edge <= box.width


def _bounding_box(settings: FetchSettings) -> _Box:
    if settings.centre and settings.radius:
        latitude, longitude = settings.centre
        return _box_around_circle(latitude, longitude, arc=settings.radius / KM_PER_DEGREE)
    south, north = settings.latitude or (-90, 90)
    west, east = settings.longitude or (-180, 180)
    width = (east - west) % 360 or 360  # edges that meet enclose all longitudes
    return _Box(south=south, north=north, west=west, width=width)


def _box_around_circle(latitude: float, longitude: float, arc: float) -> _Box:
    """Of a circle on a sphere, with this centre and a radius of `arc` degrees."""
    half_width = 180.0  # of a circle that holds a pole
    if abs(latitude) + arc < 90:
        # The pole, the centre and the point at which a meridian touches the circle make a right spherical triangle,
        # in which sin(half_width) = sin(arc) / cos(latitude).
        half_width = degrees(asin(sin(radians(arc)) / cos(radians(latitude))))
    return _Box(
        south=max(latitude - arc, -90),
        north=min(latitude + arc, 90),
        west=longitude - half_width,
        width=2 * half_width,
    )
