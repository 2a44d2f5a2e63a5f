"""Channel epochs from StationXML and SEED: position, orientation and response."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ambient_dask.archive.channels import clean, is_pressure, is_seismic, rank, station_name
from ambient_dask.archive.files import Format
from ambient_dask.errors import UnusableFileError
from ambient_dask.kernels.response import Response

PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 100.0, "MBAR": 100.0, "KPA": 1000.0}
METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
DERIVATIVES = {"": 0, "S": 1, "S**2": 2, "S^2": 2, "S2": 2, "S/S": 2}


@dataclass(frozen=True)
class Epoch:
    """What holds for one channel from `start` to `end`, in seconds since 1970."""

    station: str
    code: str
    start: float
    end: float
    azimuth: float | None
    dip: float | None
    latitude: float | None
    longitude: float | None
    elevation: float | None
    response: Response | None
    fault: str
    """Why there is no response."""

    @property
    def sensor(self) -> tuple[float | None, float | None, Response | None]:
        """All that bears on the samples."""
        return self.azimuth, self.dip, self.response


def read_epochs(content: bytes, kind: Format, responses_of: tuple[str, ...]) -> list[Epoch]:
    """The epochs in a file. Responses are evaluated for the channels that match the patterns `responses_of`."""
    from obspy import read_inventory

    with warnings.catch_warnings(action="ignore"):
        try:
            inventory = read_inventory(io.BytesIO(content), format=kind.upper())
        except Exception as error:  # on bytes in memory, any failure is the file's
            raise UnusableFileError(f"damaged metadata ({str(error).strip() or type(error).__name__})") from None
        return [
            _epoch(network.code, station, channel, responses_of)
            for network in inventory
            for station in network
            for channel in station.channels or [None]
            if channel is None or is_seismic(clean(channel.code)) or is_pressure(clean(channel.code))
        ]


def timeline(epochs: Iterable[Epoch]) -> tuple[list[Epoch], list[tuple[float, float]]]:
    """One channel's epochs, in order and without overlap, and the spans in which they contradict each other.

    There, an epoch with a response wins over one without, and then the one that starts later.
    """
    ordered = sorted(set(epochs), key=lambda e: (e.response is not None, e.start, -e.end, repr(e)))
    resolved: list[Epoch] = []
    conflicts = []
    for start, end in pairwise(sorted({time for epoch in ordered for time in (epoch.start, epoch.end)})):
        if not (active := [epoch for epoch in ordered if epoch.start <= start and end <= epoch.end]):
            continue
        winner = active[-1]
        if any(e.sensor != winner.sensor and (e.response or not winner.response) for e in active):
            conflicts.append((start, end))
        # Epochs commonly end at 23:59:59 and start again at midnight.
        if resolved and start - resolved[-1].end <= 1:
            last = resolved.pop()
            if replace(last, start=winner.start, end=winner.end) == winner:
                start = last.start
            else:
                resolved.append(replace(last, end=start))
        resolved.append(replace(winner, start=start, end=end))
    return resolved, conflicts


def _epoch(network: str, station: Any, channel: Any, responses_of: tuple[str, ...]) -> Epoch:
    """One epoch. A station that lists no channels gives its position under the empty code."""
    place = station if channel is None else channel
    evaluate = channel is not None and rank(clean(channel.code), responses_of) is not None
    response, fault = _evaluate(channel) if evaluate else (None, "")
    azimuth, dip, latitude, longitude, elevation = (
        None if (value := getattr(place, key, None)) is None else float(value)
        for key in ("azimuth", "dip", "latitude", "longitude", "elevation")
    )
    return Epoch(
        station_name(network, station.code, getattr(channel, "location_code", "")),
        clean(getattr(channel, "code", "")),
        -np.inf if place.start_date is None else place.start_date.timestamp,
        np.inf if place.end_date is None else place.end_date.timestamp,
        *(azimuth, dip, latitude, longitude, elevation, response, fault),
    )


def _evaluate(channel: Any) -> tuple[Response | None, str]:
    """The response in counts per m/s or per Pa, or the reason why there is none."""
    if channel.response is None or not channel.response.response_stages:
        return None, "the metadata give no response stages"
    first = channel.response.response_stages[0]
    units = first.input_units or getattr(channel.response.instrument_sensitivity, "input_units", None)
    units = str(units).upper().replace("SEC", "S").replace("(", "").replace(")", "").strip()
    length, _, per = units.partition("/")
    if units not in PASCALS and (length not in METRES or per not in DERIVATIVES):
        return None, f"the response is to {units}, which is neither ground motion nor pressure"
    nyquist = float(channel.sample_rate or 1000) / 2
    grid = np.union1d(np.geomspace(1e-5, nyquist, 450), np.linspace(0, nyquist, 301)[1:]).astype(np.float32)
    frequencies = np.unique(grid).astype(np.float64)
    first.input_units = "M/S"  # evalresp then converts nothing, and the units are settled below
    try:
        values = channel.response.get_evalresp_response_for_frequencies(
            frequencies, "VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:
        return None, f"the response cannot be evaluated ({error})"
    if not np.isfinite(values).all() or not values.any():
        return None, "the response is zero or not a number"
    if units in PASCALS:
        return Response.from_values(frequencies, values / PASCALS[units]), ""
    to_velocity = (2j * np.pi * frequencies) ** (DERIVATIVES[per] - 1) / METRES[length]
    return Response.from_values(frequencies, values * to_velocity), ""
