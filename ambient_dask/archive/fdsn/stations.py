"""The channels that an FDSN service offers under a project's codes, dates and region, and their StationXML."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree
from obspy import UTCDateTime, read_inventory

from ambient_dask.archive.channels import clean, is_pressure, is_seismic, rank, station_matches, station_name
from ambient_dask.archive.fdsn.region import in_region, region_queries
from ambient_dask.archive.fdsn.service import RequestError, Service, TooLargeError
from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.store.files import write_file
from ambient_dask.errors import UnusableFileError

CODES_PER_REQUEST = 50  # keeps the address short
LONGEST_NETWORK = 2  # letters of a network code
PLAIN_CODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,7}")  # M14A, but not ../x or M*
CHARACTER_SET = re.compile(r"\[.+?\]")  # the [NE] of BH[NE]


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
        codes = [self.network, self.station, self.channel]
        if self.location:  # the only code that may be empty
            codes.append(self.location)
        return all(PLAIN_CODE.fullmatch(code) for code in codes)


class Offer(NamedTuple):
    """One epoch of a channel that a service lists. Times are in seconds since 1970."""

    codes: Codes
    start: float
    end: float
    latitude: float
    longitude: float
    restricted: bool
    """Whether its records are closed to the public."""


def find_offers(service: Service, data: DataSettings, settings: FetchSettings, start: int, end: int) -> list[Offer]:
    """The epochs of ground motion and water pressure that pass the project's patterns and region between two times."""
    query = {
        "channel": ",".join(map(_service_pattern, data.channels)),
        "starttime": UTCDateTime(start),
        "endtime": UTCDateTime(end),
    }
    offers: set[Offer] = set()
    for network, stations in _station_patterns(data.stations).items():
        for region in region_queries(settings):
            for first in range(0, len(stations), CODES_PER_REQUEST):
                batch = stations[first : first + CODES_PER_REQUEST]
                offers.update(_list_channels(service, network, batch, query | region))
    # The requests cover more than the project asks for: a service knows fewer wildcards, and is given no circle.
    in_time = [offer for offer in offers if offer.start < end and offer.end > start]
    return sorted(offer for offer in in_time if _is_wanted(offer, data, settings))


def fetch_metadata(service: Service, path: Path, offers: Sequence[Offer]) -> bool:
    """Download one station's responses unless its file has all these epochs. Returns whether it did."""
    try:
        stored = _parse_offers(path.read_bytes())
    except (FileNotFoundError, UnusableFileError):
        stored = []
    if _epochs(offers) <= _epochs(stored):
        return False
    # All epochs, and the channels of earlier fetches too: their records stay in the archive.
    channels = sorted({offer.codes.channel for offer in (*offers, *stored) if offer.codes.are_plain})
    documents = _download_responses(service, offers[0].codes, channels)
    if not documents:
        raise RequestError("the service lists the station, but gives no metadata for it")
    write_file(path, merge_stationxml(documents))
    return True


def merge_stationxml(documents: Sequence[bytes]) -> bytes:
    """One document with the networks of all. No number is parsed, so none changes."""
    if len(documents) == 1:
        return documents[0]
    parser = etree.XMLParser(resolve_entities=False)
    merged = etree.fromstring(documents[0], parser)
    for document in documents[1:]:
        networks = etree.fromstring(document, parser).findall("{*}Network")  # in any namespace
        merged.extend(networks)
    return etree.tostring(merged, xml_declaration=True, encoding="UTF-8")


def _epochs(offers: Sequence[Offer]) -> set[tuple[Codes, float, float]]:
    return {(offer.codes, offer.start, offer.end) for offer in offers}


def _download_responses(service: Service, codes: Codes, channels: Sequence[str]) -> list[bytes]:
    """StationXML for some channels of a station: one document, or one for each channel if that is too large."""
    query = {"network": codes.network, "station": codes.station, "channel": ",".join(channels), "level": "response"}
    try:
        document = service.ask("station", _if_it_has_channels, **query)
    except TooLargeError:
        if len(channels) == 1:
            raise
        return [document for channel in channels for document in _download_responses(service, codes, [channel])]
    return [document] if document else []


def _if_it_has_channels(stationxml: bytes) -> bytes | None:
    return stationxml if _parse_offers(stationxml) else None


def _list_channels(service: Service, network: str, stations: Sequence[str], query: dict[str, Any]) -> list[Offer]:
    """The epochs under a network's pattern and some of stations. A request that is too large is halved."""
    codes = {"network": network, "station": ",".join(stations)}
    try:
        return service.ask("station", _parse_offers, level="channel", **codes, **query) or []
    except TooLargeError:
        if len(stations) > 1:
            networks = [(network, stations)]
        elif _has_wildcard(network) or _has_wildcard(stations[0]):
            networks = _list_stations(service, codes | query)  # a pattern cannot be halved, but its matches can
        else:
            raise
    offers = []
    for network_code, station_codes in networks:
        for half in (station_codes[::2], station_codes[1::2]):
            if half:
                offers += _list_channels(service, network_code, half, query)
    return offers


def _list_stations(service: Service, query: dict[str, Any]) -> list[tuple[str, Sequence[str]]]:
    """Each network's code with those of its stations, as far as they are letters and digits and so no patterns."""
    inventory = service.ask("station", _parse_inventory, level="station", **query) or []
    networks: list[tuple[str, Sequence[str]]] = []
    for network in inventory:
        if network.code.isalnum():
            stations = {station.code for station in network if station.code.isalnum()}
            networks.append((network.code, sorted(stations)))
    return networks


def _parse_inventory(stationxml: bytes) -> Any:
    try:
        return read_inventory(io.BytesIO(stationxml), format="STATIONXML", level="channel")
    except Exception:  # on bytes in memory, any failure is the reply's
        raise UnusableFileError("the reply was cut short, or is not StationXML") from None


def _parse_offers(stationxml: bytes) -> list[Offer]:
    offers = []
    for network in _parse_inventory(stationxml):
        for station in network:
            offers += [_offer(network, station, channel) for channel in station]
    return offers


def _offer(network: Any, station: Any, channel: Any) -> Offer:
    """From ObsPy's objects."""
    location = channel.location_code if clean(channel.location_code) else ""  # "--" stands for none
    access = channel.restricted_status or station.restricted_status or network.restricted_status
    return Offer(
        codes=Codes(network.code, station.code, location, channel.code),
        start=-inf if channel.start_date is None else channel.start_date.timestamp,
        end=inf if channel.end_date is None else channel.end_date.timestamp,
        latitude=float(station.latitude),
        longitude=float(station.longitude),
        restricted=access == "closed",
    )


def _has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def _service_pattern(pattern: str) -> str:
    """A pattern that matches at least as much, in the two wildcards that a service knows: BH? for BH[NE]."""
    return CHARACTER_SET.sub("?", pattern.upper())


def _station_patterns(patterns: Sequence[str]) -> dict[str, list[str]]:
    """Patterns of station codes by pattern of network code, which together cover data.stations."""
    by_network = defaultdict(set)
    for pattern in map(_service_pattern, patterns):
        if "." in pattern:
            network, station, *_ = pattern.split(".")
            by_network[network or "*"].add(station or "*")
            continue
        by_network["*"].add(pattern or "*")
        # Without a dot it is also held against the full name, so "TA*" matches TA.M14A.
        before_star, star, _ = pattern.partition("*")
        if star and len(before_star) <= LONGEST_NETWORK:
            by_network[f"{before_star}*"].add("*")
    return {network: ["*"] if "*" in stations else sorted(stations) for network, stations in by_network.items()}


def _is_wanted(offer: Offer, data: DataSettings, settings: FetchSettings) -> bool:
    codes = offer.codes
    channel = clean(codes.channel)
    return (
        station_matches(station_name(codes.network, codes.station, codes.location), data.stations)
        and rank(channel, data.channels) is not None
        and (is_seismic(channel) or is_pressure(channel))
        and in_region(offer.latitude, offer.longitude, settings)
    )
