"""The channels that an FDSN service offers under a project's codes, dates and region, and their StationXML."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import asin, cos, degrees, inf, radians, sin
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree
from obspy import UTCDateTime, read_inventory
from pyproj import Geod

from ambient_dask.archive.channels import clean, is_pressure, is_seismic, rank, station_matches, station_name
from ambient_dask.archive.fdsn.service import RequestError, Service, TooLargeError
from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.store.files import write_file
from ambient_dask.errors import UnusableFileError

KM_PER_DEGREE = 110.5  # the least on WGS84, so that a box holds its circle
CODES_PER_REQUEST = 50  # keeps the address short


class Codes(NamedTuple):
    """One channel, as the service spells it."""

    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)

    @property
    def are_plain(self) -> bool:
        """Whether they can stand in a path and in a request, and mean only themselves there."""
        return all(
            re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,7}", code)
            for code in self._replace(location=self.location or "0")
        )


class Offer(NamedTuple):
    """One epoch of a channel, in seconds since 1970."""

    codes: Codes
    start: float
    end: float
    latitude: float
    longitude: float
    restricted: bool


def find_offers(service: Service, data: DataSettings, settings: FetchSettings, span: tuple[int, int]) -> list[Offer]:
    """The epochs of ground motion and water pressure that pass the project's patterns and region within a span."""
    common = {"channel": ",".join(map(_wildcards, data.channels)), "starttime": UTCDateTime(span[0])}
    common["endtime"] = UTCDateTime(span[1])
    offers: set[Offer] = set()
    for network, stations in _queries(data.stations).items():
        for box in _boxes(settings):
            for i in range(0, len(stations), CODES_PER_REQUEST):
                offers.update(_list(service, network, stations[i : i + CODES_PER_REQUEST], common | box))
    return sorted(o for o in offers if o.start < span[1] and o.end > span[0] and _wanted(o, data, settings))


def fetch_metadata(service: Service, path: Path, offers: Sequence[Offer]) -> bool:
    """Download one station's responses unless its file has all these epochs. Returns whether it did."""
    try:
        stored = _offers(path.read_bytes())
    except (FileNotFoundError, UnusableFileError):
        stored = []
    if {offer[:3] for offer in offers} <= {offer[:3] for offer in stored}:
        return False
    # All epochs, and the channels of earlier fetches too: their records stay in the archive.
    channels = sorted({offer.codes.channel for offer in (*offers, *stored) if offer.codes.are_plain})
    if not (parts := _responses(service, offers[0].codes, channels)):
        raise RequestError("the service lists the station, but gives no metadata for it")
    write_file(path, merge_stationxml(parts))
    return True


def merge_stationxml(documents: Sequence[bytes]) -> bytes:
    """One document with the networks of all. No number is parsed, so none changes."""
    if len(documents) == 1:
        return documents[0]
    first, *others = (etree.fromstring(each, etree.XMLParser(resolve_entities=False)) for each in documents)
    first.extend([network for other in others for network in other.findall("{*}Network")])
    return etree.tostring(first, xml_declaration=True, encoding="UTF-8")


def _responses(service: Service, codes: Codes, channels: Sequence[str]) -> list[bytes]:
    query = {"network": codes.network, "station": codes.station, "channel": ",".join(channels), "level": "response"}
    try:
        content = service.ask("station", lambda body: body if _offers(body) else None, **query)
    except TooLargeError:
        if len(channels) == 1:
            raise
        return [part for channel in channels for part in _responses(service, codes, [channel])]
    return [content] if content else []


def _list(service: Service, network: str, stations: Sequence[str], query: dict[str, Any]) -> list[Offer]:
    codes = {"network": network, "station": ",".join(stations)}
    try:
        return service.ask("station", _offers, level="channel", **codes, **query) or []
    except TooLargeError:
        if len(stations) > 1:
            parts = [(network, stations[::2]), (network, stations[1::2])]
        elif set(network + stations[0]) & set("*?"):
            found = service.ask("station", _inventory, level="station", **codes, **query) or []
            names = [
                (net.code, sorted({s.code for s in net if s.code.isalnum()})) for net in found if net.code.isalnum()
            ]
            parts = [(code, half) for code, own in names for half in (own[::2], own[1::2]) if half]
        else:
            raise
    return [offer for part in parts for offer in _list(service, *part, query)]


def _inventory(content: bytes) -> Any:
    try:
        return read_inventory(io.BytesIO(content), format="STATIONXML", level="channel")
    except Exception:  # on bytes in memory, any failure is the reply's
        raise UnusableFileError("the reply was cut short, or is not StationXML") from None


def _offers(content: bytes) -> list[Offer]:
    return [
        Offer(
            Codes(network.code, station.code, clean(channel.location_code) and channel.location_code, channel.code),
            -inf if channel.start_date is None else channel.start_date.timestamp,
            inf if channel.end_date is None else channel.end_date.timestamp,
            float(station.latitude),
            float(station.longitude),
            (channel.restricted_status or station.restricted_status or network.restricted_status) == "closed",
        )
        for network in _inventory(content)
        for station in network
        for channel in station
    ]


def _wildcards(pattern: str) -> str:
    """A pattern that matches at least as much, in the two wildcards that a service knows."""
    return re.sub(r"\[.+?\]", "?", pattern.upper())


def _queries(patterns: Sequence[str]) -> dict[str, list[str]]:
    """Patterns of station codes by pattern of network code, which together cover data.stations."""
    queries = defaultdict(set)
    for pattern in map(_wildcards, patterns):
        network, station, *_ = pattern.split(".") if "." in pattern else ("*", pattern)
        queries[network or "*"].add(station or "*")
        start, star, _ = pattern.partition("*")
        if star and "." not in pattern and len(start) <= 2:  # "TA*" also matches the name TA.M14A
            queries[start + star].add("*")
    return {network: ["*"] if "*" in own else sorted(own) for network, own in queries.items()}


def _edges(settings: FetchSettings) -> tuple[float, float, float, float]:
    """South, north, west and the width in degrees, of a box that holds the region."""
    if settings.centre and settings.radius:
        (latitude, longitude), reach = settings.centre, settings.radius / KM_PER_DEGREE
        half = 180 if abs(latitude) + reach >= 90 else degrees(asin(sin(radians(reach)) / cos(radians(latitude))))
        return max(latitude - reach, -90), min(latitude + reach, 90), longitude - half, 2 * half
    west, east = settings.longitude or (-180, 180)
    south, north = settings.latitude or (-90, 90)
    return south, north, west, (east - west) % 360 or 360


def _boxes(settings: FetchSettings) -> Iterator[dict[str, float]]:
    """The region as the parameters of one request, or of two where it crosses the date line."""
    south, north, west, width = _edges(settings)
    box = {"minlatitude": south, "maxlatitude": north} if north - south < 180 else {}
    west = (west + 180) % 360 - 180
    if width >= 360:
        yield box
        return
    for low, high in [(west, min(west + width, 180))] + [(-180, west + width - 360)] * (west + width > 180):
        yield box | {"minlongitude": round(low, 6), "maxlongitude": round(high, 6)}


def _wanted(offer: Offer, data: DataSettings, settings: FetchSettings) -> bool:
    network, station, location, channel = offer.codes
    name = station_name(network, station, location)
    if not station_matches(name, data.stations) or rank(clean(channel), data.channels) is None:
        return False
    if not (is_seismic(clean(channel)) or is_pressure(clean(channel))):
        return False
    if settings.centre and settings.radius:
        metres = Geod(ellps="WGS84").inv(*settings.centre[::-1], offer.longitude, offer.latitude)[2]
        return metres <= 1000 * settings.radius
    south, north, west, width = _edges(settings)
    return south <= offer.latitude <= north and (offer.longitude - west) % 360 <= width
