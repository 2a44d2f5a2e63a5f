"""Channel epochs from StationXML, SEED and RESP: position, orientation and response."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive import Format
from ambient_dask.archive.channels import clean, is_credible, is_pressure, is_seismic, rank, station_name
from ambient_dask.errors import UnusableFileError
from ambient_dask.settings.text import decode
from ambient_dask.signal.response import Response

PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 100.0, "MBAR": 100.0, "KPA": 1000.0}
METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
DERIVATIVES = {"": 0, "S": 1, "S**2": 2, "S^2": 2, "S2": 2, "S/S": 2}
PLACE = ("azimuth", "dip", "latitude", "longitude", "elevation")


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

    def contradicts(self, other: "Epoch") -> bool:
        """Whether the two differ in something that both give, and that bears on the samples."""
        values = [(getattr(self, key), getattr(other, key)) for key in ("azimuth", "dip", "response")]
        return any(ours != theirs and None not in (ours, theirs) for ours, theirs in values)


def read_epochs(content: bytes, kind: Format, responses_of: tuple[str, ...]) -> list[Epoch]:
    """The epochs in a file. Responses are evaluated for the channels that match the patterns `responses_of`."""
    from obspy import read_inventory

    if kind == "resp":
        content = decode(content).encode()
    elif kind == "stationxml":
        content = _plain_xml(content)
    with warnings.catch_warnings(action="ignore"):
        try:
            inventory = read_inventory(io.BytesIO(content), format=kind.upper())
        except Exception as error:  # on bytes in memory, any failure is the file's
            raise UnusableFileError(f"damaged metadata ({str(error).strip() or type(error).__name__})") from None
        epochs = [
            _epoch(network.code, station, channel, responses_of)
            for network in inventory
            for station in network
            for channel in station.channels or [None]
            if channel is None or is_seismic(clean(channel.code)) or is_pressure(clean(channel.code))
        ]
    return [_of_resp(epoch) for epoch in epochs] if kind == "resp" else epochs


def timeline(epochs: Iterable[Epoch]) -> tuple[list[Epoch], list[tuple[float, float]]]:
    """One channel's epochs, in order and without overlap, and the spans in which they contradict each other.

    There, an epoch with a response wins over one without, and then the one that starts later.
    What the winner lacks, it takes from the others: RESP, for one, gives no orientation.
    """
    ordered = sorted(set(epochs), key=lambda e: (e.response is not None, e.start, -e.end, repr(e)))
    resolved: list[Epoch] = []
    conflicts = []
    for start, end in pairwise(sorted({time for epoch in ordered for time in (epoch.start, epoch.end)})):
        if not (active := [epoch for epoch in ordered if epoch.start <= start and end <= epoch.end]):
            continue
        winner = active[-1]
        if any(winner.contradicts(e) and (e.response or not winner.response) for e in active):
            conflicts.append((start, end))
        for other in reversed(active[:-1]):
            winner = replace(winner, **{key: getattr(other, key) for key in PLACE if getattr(winner, key) is None})
        # Epochs commonly end at 23:59:59 and start again at midnight.
        if resolved and start - resolved[-1].end <= 1:
            last = resolved.pop()
            if replace(last, start=winner.start, end=winner.end) == winner:
                start = last.start
            else:
                resolved.append(replace(last, end=start))
        resolved.append(replace(winner, start=start, end=end))
    return resolved, conflicts


def response_frequencies(rate: float | None) -> NDArray[np.float64]:
    """Where the response of a channel is tabulated. Its rate may be unknown."""
    nyquist = (float(rate) if rate and is_credible(rate) else 1000) / 2
    grid = np.union1d(np.geomspace(1e-5, nyquist, 450), np.linspace(0, nyquist, 301)[1:]).astype(np.float32)
    return np.unique(grid).astype(np.float64)


def in_standard_units(frequencies: NDArray[np.float64], values: NDArray, units: str) -> tuple[Response | None, str]:
    """A response in counts per `units` as one per m/s or per Pa, or the reason why there is none."""
    units = units.upper().replace("SEC", "S").replace("(", "").replace(")", "").strip()
    length, _, per = units.partition("/")
    if units not in PASCALS and (length not in METRES or per not in DERIVATIVES):
        return None, f"the response is to {units!r:.40}, which is neither ground motion nor pressure"
    if not np.isfinite(values).all() or not 1e-20 < np.abs(values).max() < 1e28:
        return None, "the response is zero or not a number"
    if units in PASCALS:
        return Response.from_values(frequencies, values / PASCALS[units]), ""
    to_velocity = (2j * np.pi * frequencies) ** (DERIVATIVES[per] - 1) / METRES[length]
    return Response.from_values(frequencies, values * to_velocity), ""


def _plain_xml(content: bytes) -> bytes:
    """As UTF-8, so that the parser cannot see another text than the one that is checked here."""
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not re.match(rb"<\?xml[^>]*encoding=.(?i:utf-8)", content) or not content.isascii():
        content = re.sub(r"\A\s*<\?xml[^>]*>", "", decode(content)).encode()
    if b"<!DOCTYPE" in content:
        raise UnusableFileError("XML with a DOCTYPE, which StationXML never has: its entities are not expanded")
    return content


def _of_resp(epoch: Epoch) -> Epoch:
    """Without the zeros that stand for what RESP does not hold."""
    station = epoch.station.removesuffix(".??")
    if epoch.latitude or epoch.longitude:
        return replace(epoch, station=station)
    return replace(epoch, station=station, azimuth=None, dip=None, latitude=None, longitude=None, elevation=None)


def _epoch(network: str, station: Any, channel: Any, responses_of: tuple[str, ...]) -> Epoch:
    """One epoch. A station that lists no channels gives its position under the empty code."""
    place = station if channel is None else channel
    evaluate = channel is not None and rank(clean(channel.code), responses_of) is not None
    response, fault = _evaluate(channel) if evaluate else (None, "")
    azimuth, dip, latitude, longitude, elevation = (
        float(value) if isinstance(value := getattr(place, key, None), int | float) and abs(value) < 1e5 else None
        for key in PLACE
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
    frequencies = response_frequencies(channel.sample_rate or _last_rate(channel.response))
    first.input_units = "M/S"  # evalresp then converts nothing, and the units are settled below
    try:
        values = channel.response.get_evalresp_response_for_frequencies(
            frequencies, "VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:
        return None, f"the response cannot be evaluated ({error})"
    return in_standard_units(frequencies, values, str(units))


def _last_rate(response: Any) -> float | None:
    """The rate that the last stage of decimation puts out."""
    stages = [s for s in response.response_stages if s.decimation_input_sample_rate and s.decimation_factor]
    return stages[-1].decimation_input_sample_rate / stages[-1].decimation_factor if stages else None
