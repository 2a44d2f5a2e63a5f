"""Synthetic records and metadata, written as the files that a data centre delivers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from obspy import Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from pyproj import Geod

from ambient_dask.archive.channels import LETTERS

ORIGIN = (45.0, 10.0)  # latitude and longitude of the centre of a synthetic network


def geographic(positions: ArrayLike) -> NDArray[np.float64]:
    """Latitude and longitude, shape (station, 2), of positions in km east and north of `ORIGIN`."""
    east, north = np.asarray(positions, float).T
    lats, lons = ([value] * len(east) for value in ORIGIN)
    azimuth, metres = np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(lons, lats, azimuth.tolist(), metres.tolist())
    return np.column_stack([latitude, longitude])


def write_mseed(path: Path, station: str, channel: str, start: Any, rate: float, samples: NDArray) -> None:
    """Write samples, rounded to counts, as Steim2. `station` is NET.STA or NET.STA.LOC."""
    network, code, location = [*station.split("."), ""][:3]
    header = {"network": network, "station": code, "location": location, "channel": channel}
    trace = Trace(np.rint(samples).astype(np.int32), {**header, "starttime": UTCDateTime(start), "sampling_rate": rate})
    path.parent.mkdir(parents=True, exist_ok=True)
    trace.write(str(path), format="MSEED", encoding="STEIM2", reclen=4096)


def flat_response(gain: float) -> Response:
    """Counts per m/s at every frequency."""
    return Response.from_paz([], [], gain, input_units="M/S", output_units="COUNTS")


def write_stationxml(
    path: Path, coordinates: Mapping[str, Sequence[float]], channels: Sequence[str], rate: float, gain: float = 1e9
) -> None:
    """Write stations, by name with latitude and longitude, whose channels point as their letters say."""
    networks: dict[str, Network] = {}
    for name, (latitude, longitude) in coordinates.items():
        network, code, location = [*name.split("."), ""][:3]
        sensors = [
            Channel(
                c, location, latitude, longitude, 0, 0, *LETTERS[c[-1]], sample_rate=rate, response=flat_response(gain)
            )
            for c in channels
        ]
        networks.setdefault(network, Network(network)).stations.append(Station(code, latitude, longitude, 0, sensors))
    Inventory(list(networks.values()), source="ambient-dask").write(str(path), format="STATIONXML")
