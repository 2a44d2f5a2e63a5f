"""The stations of an array on a flat map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MIN_STATIONS = 3  # two stations give only the slowness along the line between them
MIN_WIDTH = 1e-3  # of an array over its length: a narrower one counts as a line


@dataclass(frozen=True)
class Array:
    """The stations of a beam."""

    names: list[str]
    """In alphabetical order."""
    positions: NDArray[np.float64]
    """East and north of the centre in km, shape (station, 2)."""

    @property
    def aperture(self) -> float:
        """The greatest distance between two stations, in km."""
        offsets = self.positions[:, None] - self.positions
        return float(np.linalg.norm(offsets, axis=2).max())


def map_positions(latitude: NDArray, longitude: NDArray) -> NDArray[np.float64]:
    """East and north in km, shape (station, 2), on an azimuthal equidistant map about the centre of the stations."""
    from pyproj import Geod

    n_stations = len(latitude)
    if n_stations < 2:
        return np.zeros((n_stations, 2))

    # Longitudes are averaged as angles, so that an array may lie across the date line.
    mean_longitude = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)
    centre_longitude = round(float(mean_longitude), 4)
    centre_latitude = round(float(latitude.mean()), 4)

    # This map keeps the azimuth and the distance of each station from the centre.
    geodesics = Geod(ellps="WGS84").inv(
        lons1=[centre_longitude] * n_stations,
        lats1=[centre_latitude] * n_stations,
        lons2=longitude.tolist(),
        lats2=latitude.tolist(),
    )
    azimuth, _, metres = np.array(geodesics)
    angle = np.radians(azimuth)
    east_north = metres / 1000 * [np.sin(angle), np.cos(angle)]
    return east_north.T


def is_line(positions: NDArray) -> bool:
    """Whether stations, shape (station, 2), are too few or too nearly in line to give a direction."""
    if len(positions) < MIN_STATIONS:
        return True
    # The singular values measure the extent of the array along its two principal axes.
    length, width = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(width <= MIN_WIDTH * length)
