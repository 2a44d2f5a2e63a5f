"""Synthetic records and metadata, written as the files that a data centre delivers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from obspy import Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage, Response
from pyproj import Geod

from ambient_dask.archive.channels import LETTERS, is_pressure

ORIGIN = (45.0, 10.0)  # latitude and longitude of the centre of a synthetic network


def geographic(positions: ArrayLike) -> NDArray[np.float64]:
    """Latitude and longitude, shape (station, 2), of positions in km east and north of `ORIGIN`."""
    east, north = np.asarray(positions, float).T
    azimuth = np.degrees(np.arctan2(east, north))
    metres = 1000 * np.hypot(east, north)
    # Each station lies at that distance along the geodesic that leaves the origin at that azimuth.
    origin_latitude, origin_longitude = ORIGIN
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(
        lons=[origin_longitude] * len(east),
        lats=[origin_latitude] * len(east),
        az=azimuth.tolist(),
        dist=metres.tolist(),
    )
    return np.column_stack([latitude, longitude])


def write_mseed(path: Path, station: str, channel: str, start: Any, rate: float, samples: NDArray) -> None:
    """Write samples, rounded to counts, as Steim2. `station` is NET.STA or NET.STA.LOC."""
    network, code, location = _codes(station)
    header = {
        "network": network,
        "station": code,
        "location": location,
        "channel": channel,
        "starttime": UTCDateTime(start),
        "sampling_rate": rate,
    }
    trace = Trace(np.rint(samples).astype(np.int32), header)
    path.parent.mkdir(parents=True, exist_ok=True)
    trace.write(str(path), format="MSEED", encoding="STEIM2", reclen=4096)


def flat_response(gain: float, pressure: bool = False) -> Response:
    """A response of `gain` counts per m/s, or per Pa, at every frequency."""
    units = {"input_units": "PA" if pressure else "M/S", "output_units": "COUNTS"}
    # Not Response.from_paz, which takes seconds to import all that evaluates a response.
    stage = PolesZerosResponseStage(
        stage_sequence_number=1,
        stage_gain=gain,
        stage_gain_frequency=1.0,
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=1.0,
        zeros=[],
        poles=[],
        **units,
    )
    sensitivity = InstrumentSensitivity(value=gain, frequency=1.0, **units)
    return Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def write_stationxml(
    path: Path, coordinates: Mapping[str, Sequence[float]], channels: Sequence[str], rate: float, gain: float = 1e9
) -> None:
    """Write stations, by name with latitude and longitude, whose channels point as their letters say."""
    networks: dict[str, Network] = {}
    for name, (latitude, longitude) in coordinates.items():
        network, code, location = _codes(name)
        station = Station(code, latitude, longitude, elevation=0)
        for channel_code in channels:
            azimuth, dip = LETTERS.get(channel_code[-1], (None, None))
            channel = Channel(
                code=channel_code,
                location_code=location,
                latitude=latitude,
                longitude=longitude,
                elevation=0,
                depth=0,
                azimuth=azimuth,
                dip=dip,
                sample_rate=rate,
                response=flat_response(gain, is_pressure(channel_code)),
            )
            station.channels.append(channel)
        networks.setdefault(network, Network(network)).stations.append(station)
    inventory = Inventory(list(networks.values()), source="ambient-dask")
    inventory.write(str(path), format="STATIONXML")


def _codes(station: str) -> tuple[str, str, str]:
    """Network, station and location, from NET.STA or NET.STA.LOC."""
    network, code, *rest = station.split(".")
    location = rest[0] if rest else ""
    return network, code, location
