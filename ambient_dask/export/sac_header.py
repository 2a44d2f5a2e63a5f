"""The SAC header of a correlation, with A as the event and B as the station.

Headers are NumPy records that have the bytes of the file, so that those of a whole block can be filled at once.
ObsPy's writer takes many times as long as the disk. The fields are listed in docs/results.md.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from obspy.io.sac.header import ENUM_VALS, FLOATHDRS, FNULL, INTHDRS, INULL, SNULL, STRHDRS

from ambient_dask.errors import UsageError

# The 632 bytes of a header: floats, integers, and texts of 8 characters. The event's name takes two of those.
TEXT_WIDTHS = {name: 16 if name == "kevnm" else 8 for name in STRHDRS if name != "kevnm2"}
HEADER = np.dtype(
    [(name, "<f4") for name in FLOATHDRS]
    + [(name, "<i4") for name in INTHDRS]
    + [(name, f"S{width}") for name, width in TEXT_WIDTHS.items()]
)
FIXED = {
    "nvhdr": 6,  # the version of the format
    "iftype": ENUM_VALS["itime"],  # a time series
    "leven": 1,  # evenly sampled
    "idep": ENUM_VALS["iunkn"],  # in unknown units
    "iztype": ENUM_VALS["io"],  # the reference time is the origin time,
    "o": 0,  # which is zero lag
    "lpspol": 0,
    "lovrok": 1,  # the file may be overwritten
    "lcalda": 0,  # no reader is to compute the distance and the azimuths anew
    "unused23": 0,
    "kuser0": "days    ",  # what user0 and user1 count
    "kuser1": "windows ",
}
# The coordinate of the store that each field takes.
GEOMETRY = {
    "evla": "latitude_a",
    "evlo": "longitude_a",
    "stla": "latitude_b",
    "stlo": "longitude_b",
    "dist": "distance",
    "az": "azimuth",
    "baz": "back_azimuth",
}
REFERENCE_TIME = ("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec")
KM_PER_DEGREE = 111.195  # on a sphere of radius 6371 km
# A station that was imported without a name is called after its coordinates.
COORDINATES_AS_NAME = re.compile(r"[\d.]+[NS]_[\d.]+[EW]")


def pair_headers(store: xr.Dataset) -> NDArray[np.void]:
    """A header for each pair, with the fields that all its traces share. The others are undefined."""
    headers = _undefined_headers(store.sizes["pair"])
    for field, value in FIXED.items():
        headers[field] = value

    lag = store.lag.values
    headers["npts"] = len(lag)
    headers["b"] = lag[0]
    headers["e"] = lag[-1]
    headers["delta"] = (lag[-1] - lag[0]) / (len(lag) - 1)

    for field, values in _geometry(store).items():
        headers[field] = np.nan_to_num(values, nan=FNULL)

    headers["kevnm"] = [_event_name(station) for station in store.station_a.values.tolist()]
    codes = np.array([_station_codes(station) for station in store.station_b.values.tolist()])
    headers["knetwk"], headers["kstnm"], headers["khole"] = codes.T
    return headers


def reference_times(times: Sequence[datetime]) -> NDArray[np.int64]:
    """The fields `REFERENCE_TIME` of each time, shape (time, 6)."""
    rows = []
    for time in times:
        day_of_year = time.timetuple().tm_yday
        rows.append((time.year, day_of_year, time.hour, time.minute, time.second, 0))
    return np.array(rows)


def _undefined_headers(count: int) -> NDArray[np.void]:
    """Headers with SAC's "undefined", -12345, in every field."""
    headers = np.empty(count, HEADER)
    for field in FLOATHDRS:
        headers[field] = FNULL
    for field in INTHDRS:
        headers[field] = INULL
    for field, width in TEXT_WIDTHS.items():
        headers[field] = SNULL.ljust(width)
    return headers


def _geometry(store: xr.Dataset) -> dict[str, NDArray]:
    """The positions, distances and azimuths that the store has, by their fields, each of shape (pair,)."""
    fields = {field: store[name].values for field, name in GEOMETRY.items() if name in store.coords}
    for field in ("evlo", "stlo"):
        if field in fields:
            longitude = fields[field]
            fields[field] = np.where(longitude > 180, longitude - 360, longitude)
    if "dist" in fields:
        fields["gcarc"] = fields["dist"] / KM_PER_DEGREE
    return fields


def _event_name(station: str) -> bytes:
    return _padded(_given_name(station), width=16, station=station)


@lru_cache(4096)  # a station is in many pairs
def _station_codes(station: str) -> tuple[bytes, ...]:
    """The network, station and location codes of NET.STA or NET.STA.LOC."""
    network, _, code = _given_name(station).partition(".")
    location = ""
    if "." in code:
        code, _, location = code.rpartition(".")
    return tuple(_padded(text, width=8, station=station) for text in (network, code, location))


def _given_name(station: str) -> str:
    """The name of a station, or nothing if its files gave none."""
    return "" if COORDINATES_AS_NAME.fullmatch(station) else station


def _padded(text: str, width: int, station: str) -> bytes:
    """A text field of the header, which is undefined if the text is empty. `station` is for the error message."""
    content = (text or SNULL).encode(errors="replace")
    if len(content) > width:
        raise UsageError(
            f"The station {station!r} does not fit a SAC header, which holds 8 characters a code and 16 in all.\n"
            "Use --format netcdf, or leave it out with data.stations."
        )
    return content.ljust(width)
