"""Station lists: a table of codes and positions, and optionally of each channel's direction."""

import math
import re
from datetime import UTC, datetime

from ambient_dask.archive.channels import clean, station_name
from ambient_dask.archive.metadata import Epoch
from ambient_dask.errors import UnusableFileError, UsageError
from ambient_dask.settings.table_file import Column, Row, TableFile, find_header

# The factor of each unit that a header may give.
DEGREES = dict.fromkeys(("deg", "degree", "degrees", "dd", "decimaldegrees", "wgs84"), 1.0)
DEGREES_NORTH = DEGREES | dict.fromkeys(("n", "degn", "degreesnorth"), 1.0)
DEGREES_EAST = DEGREES | dict.fromkeys(("e", "dege", "degreeseast"), 1.0)
METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "masl": 1.0, "km": 1000.0, "ft": 0.3048}
COLUMNS = {
    "station": Column(("station", "sta", "stationcode", "kstnm", "stn", "netsta", "code", "stationname", "name", "id")),
    "network": Column(("network", "net", "networkcode", "knetwk")),
    "location": Column(("locationcode", "loc", "location", "khole")),
    "channel": Column(("channel", "cha", "chan", "channelcode", "kcmpnm")),
    "latitude": Column(("latitude", "lat", "stla"), DEGREES_NORTH),
    "longitude": Column(("longitude", "lon", "long", "lng", "stlo"), DEGREES_EAST),
    "elevation": Column(("elevation", "elev", "ele", "stel", "altitude", "alt", "height"), METRES),
    "azimuth": Column(("azimuth", "az", "cmpaz"), DEGREES),
    "dip": Column(("dip",), DEGREES),
    "start": Column(("starttime", "startdate")),
    "end": Column(("endtime", "enddate")),
}
REQUIRED = ("station", "latitude", "longitude")
LIMITS = {"latitude": 90, "longitude": 360, "elevation": 15_000, "azimuth": 360, "dip": 90}  # either side of zero
LONGEST_LOCATION = 8  # characters of a location code
UTM_DIGITS = 6  # before the decimal point: an easting in metres has this many

NAMES_LATITUDE = re.compile("lat|stla", re.IGNORECASE)
# A name with a letter in it, and then two numbers or more, which are group 1: KS.A,38.5,28.25
NAME_AND_NUMBERS = re.compile(r"\"?[\w.-]*[A-Za-z][\w.-]*\"?((?:[,;| \t]+[-+]?\d[\d.]*+){2,})[,;\s]*")
USE_DEGREES = "Give latitude and longitude in decimal degrees, under a header such as station,latitude,longitude"


def is_station_list(head: str) -> bool:
    """Whether a text that starts like this is meant as a station list, even one that cannot be used."""
    possible_headers = "\n".join(line for line in head.split("\n") if NAMES_LATITUDE.search(line))
    try:
        # Two of the three required columns will do, so that the user hears which one is missing.
        for two_columns in (("station", "latitude"), ("latitude", "longitude")):
            if find_header(possible_headers, COLUMNS, two_columns):
                return True
    except UsageError:
        return False
    return bool(_numbers_without_header(head))


def listed_epochs(text: str) -> list[Epoch]:
    """The rows of a station list. One without a channel gives its station's position under the empty code."""
    try:
        _require_header(text)
        return _distinct_epochs(TableFile(text, COLUMNS, REQUIRED))
    except UsageError as error:
        # The reason why a file is skipped is one line, with no full stop at its end.
        reason = str(error).replace("\n", " ").removesuffix(".")
        raise UnusableFileError(f"station list that cannot be used. {reason}") from None


def _require_header(text: str) -> None:
    """Refuse rows of names and numbers without a header, since tools differ on whether the latitude comes first."""
    numbers = _numbers_without_header(text[:4096])
    if not numbers or find_header(text, COLUMNS, REQUIRED):
        return
    whole_parts = [number.lstrip("+-").partition(".")[0] for number in numbers]
    if max(map(len, whole_parts)) >= UTM_DIGITS:
        raise UsageError(f"Its coordinates are metres, as in UTM, and no degrees.\n{USE_DEGREES}.")
    raise UsageError(f"It has no header to say which number is the latitude.\n{USE_DEGREES}.")


def _numbers_without_header(head: str) -> list[str]:
    """The numbers of the first line, if the first three lines are each a name and numbers."""
    first_lines = head.strip().split("\n")[:3]
    matches = [NAME_AND_NUMBERS.fullmatch(line.strip()[:200]) for line in first_lines]
    if matches[0] and all(matches):
        return re.findall(r"[-+\d.]+", matches[0][1])
    return []


def _distinct_epochs(table: TableFile) -> list[Epoch]:
    """One for each row. A row may be repeated, but not contradicted."""
    first_seen: dict[tuple, tuple[int, Epoch]] = {}
    for row in table.rows:
        epoch = _epoch(table, row)
        channel_and_span = (epoch.station, epoch.code, epoch.start, epoch.end)
        first_line, first_epoch = first_seen.setdefault(channel_and_span, (row.line, epoch))
        if first_epoch != epoch:
            raise UsageError(f"Lines {first_line} and {row.line} differ on {epoch.station}.\nKeep one of them.")
    return [epoch for _, epoch in first_seen.values()]


def _epoch(table: TableFile, row: Row) -> Epoch:
    station, channel = _station_and_channel(table, row)
    position_and_direction = {column: _number(table, row, column) for column in LIMITS}
    return Epoch(
        station=station,
        code=channel,
        start=_time(table, row, "start", default=-math.inf),
        end=_time(table, row, "end", default=math.inf),
        **position_and_direction,
        response=None,
        fault="a station list gives none",
    )


def _station_and_channel(table: TableFile, row: Row) -> tuple[str, str]:
    """NET.STA or NET.STA.LOC, and the channel's code."""
    network = table.text(row, "network")
    station = table.text(row, "station")
    location = table.text(row, "location")
    channel = table.text(row, "channel")
    if len(location) > LONGEST_LOCATION or " " in location:
        location = ""  # the column holds the name of a place
    for code in (network, station, channel):
        is_malformed = not code.isprintable() or " " in code or code.endswith(".")
        is_missing = not code and not station
        if is_malformed or is_missing:
            raise UsageError(f"Line {row.line} has {code[:40]!r} where a code belongs.\nCorrect or remove that line.")
    if station.lower() in ("total", "sum"):
        raise UsageError(f"Line {row.line} is a row of totals.\nRemove it.")
    if "." in station:  # NET.STA or NET.STA.LOC
        network, station, *rest = station.split(".")
        location = rest[0] if rest else location
    return station_name(network, station, location), clean(channel)


def _number(table: TableFile, row: Row, column: str) -> float | None:
    """In degrees or metres. None for a blank in a column that is not required."""
    if column not in REQUIRED and table.is_blank(row, column):
        return None
    value = table.number(row, column)
    limit = LIMITS[column]
    if abs(value) > limit:
        advice = USE_DEGREES if column in REQUIRED else "Correct that line"
        raise UsageError(f"Line {row.line} gives the {column} as {value:.10g}, which is past {limit}.\n{advice}.")
    return value


def _time(table: TableFile, row: Row, column: str, default: float) -> float:
    """In seconds since 1970. A time without a zone is in UTC."""
    if table.is_blank(row, column):
        return default
    try:
        time = datetime.fromisoformat(table.text(row, column))
        if not time.tzinfo:
            time = time.replace(tzinfo=UTC)
        return time.timestamp()
    except (ValueError, OverflowError):
        raise UsageError(
            f"Line {row.line} gives the {column} as {table.text(row, column)[:40]!r}.\nWrite it as year-month-day."
        ) from None
