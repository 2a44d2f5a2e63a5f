"""Names for the stations in correlations, whose headers often lack the network or the whole code."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import cos, hypot, radians
from typing import NamedTuple

from ambient_dask.archive.correlations.file import End, Entry

SAME_SITE = 0.01  # degrees of arc, about 1 km, within which the places that bear one name are one station


class Naming(NamedTuple):
    """The stations of a set of files."""

    names: dict[End, str]
    """The station that each end of a correlation stands for."""
    positions: dict[str, tuple[float, float]]
    """Latitude and longitude of each station that has them."""
    ambiguous: list[str]
    """Names that occur at several places. Those stations are named after their coordinates."""


def name_stations(entries: Iterable[Entry]) -> Naming:
    """Complete the names that lack a network or a code, from the other files or else from the coordinates."""
    all_ends = (end for entry in entries for end in (entry.source, entry.receiver))
    ends = list(dict.fromkeys(all_ends))  # without repeats
    ends_by_name = _ends_by_full_name(ends)
    ambiguous = [name for name, namesakes in ends_by_name.items() if not _at_one_site(namesakes)]

    # An end keeps its name, unless that is ambiguous and there are coordinates to go by.
    names = {}
    names_at_site = defaultdict(set)
    for name, namesakes in ends_by_name.items():
        for end in namesakes:
            if name not in ambiguous or end.position is None:
                names[end] = name
                names_at_site[_site_name(end)].add(name)

    # Any other takes the name of the one station at its site, or else is named after the site.
    for end in ends:
        if end not in names:
            site = _site_name(end)
            names[end] = _only(names_at_site[site]) or site

    # Where headers differ slightly on a position, the lowest values win, so that the order of the files is immaterial.
    located = [(names[end], end.position) for end in ends if end.position]
    positions = dict(sorted(located, reverse=True))
    return Naming(names, positions, ambiguous)


def _ends_by_full_name(ends: Sequence[End]) -> dict[str, list[End]]:
    """The ends that have a code. A missing network is that of the same code nearby, or else the only one of all."""
    all_networks = {end.network for end in ends if end.network}
    with_network = defaultdict(list)
    for end in ends:
        if end.network:
            with_network[end.code].append(end)

    ends_by_name = defaultdict(list)
    for end in ends:
        if not end.code:
            continue
        network = end.network
        if not network:
            nearby_networks = {other.network for other in with_network[end.code] if _at_one_site([end, other])}
            network = _only(nearby_networks or all_networks)
        ends_by_name[f"{network}.{end.code}"].append(end)
    return ends_by_name


def _only(candidates: set[str]) -> str:
    """The one candidate, or nothing if there are none or several."""
    return min(candidates) if len(candidates) == 1 else ""


def _site_name(end: End) -> str:
    """A name such as 48.2163N_7.1590E, which is good to about 10 m."""
    if end.position is None:
        return ""
    latitude, longitude = end.position
    north_or_south = "S" if latitude < 0 else "N"
    east_or_west = "W" if longitude < 0 else "E"
    return f"{abs(latitude):.4f}{north_or_south}_{abs(longitude):.4f}{east_or_west}"


def _at_one_site(ends: Sequence[End]) -> bool:
    """Whether those of the ends that have coordinates all lie near the first of them."""
    positions = [end.position for end in ends if end.position]
    return all(_degrees_apart(positions[0], position) <= SAME_SITE for position in positions)


def _degrees_apart(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The arc between two latitudes and longitudes that are close enough for the Earth to be flat."""
    first_latitude, first_longitude = first
    latitude, longitude = second
    northward = latitude - first_latitude
    longitude_step = (longitude - first_longitude + 180) % 360 - 180  # the short way round
    eastward = longitude_step * cos(radians(latitude))
    return hypot(northward, eastward)
