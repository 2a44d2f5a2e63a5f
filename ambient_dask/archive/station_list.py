"""Station lists: a table of codes and positions, and optionally of each channel's direction."""

import re
from datetime import UTC, datetime

from ambient_dask.archive.channels import clean, station_name
from ambient_dask.archive.metadata import Epoch
from ambient_dask.errors import UnusableFileError, UsageError
from ambient_dask.settings.table_file import Column, Row, Sheet, find_header

DEGREES = dict.fromkeys(("deg", "degree", "degrees", "dd", "decimaldegrees", "wgs84"), 1.0)
METRES = dict.fromkeys(("m", "metres", "meters", "masl"), 1.0) | {"km": 1000.0, "ft": 0.3048}
COLUMNS = {
    "station": Column(("station", "sta", "stationcode", "kstnm", "stn", "netsta", "code", "stationname", "name", "id")),
    "network": Column(("network", "net", "networkcode", "knetwk")),
    "location": Column(("locationcode", "loc", "location", "khole")),
    "channel": Column(("channel", "cha", "chan", "channelcode", "kcmpnm")),
    "latitude": Column(("latitude", "lat", "stla"), DEGREES | dict.fromkeys(("n", "degn", "degreesnorth"), 1.0)),
    "longitude": Column(
        ("longitude", "lon", "long", "lng", "stlo"), DEGREES | dict.fromkeys(("e", "dege", "degreeseast"), 1.0)
    ),
    "elevation": Column(("elevation", "elev", "ele", "stel", "altitude", "alt", "height"), METRES),
    "azimuth": Column(("azimuth", "az", "cmpaz"), DEGREES),
    "dip": Column(("dip",), DEGREES),
    "start": Column(("starttime", "startdate")),
    "end": Column(("endtime", "enddate")),
}
REQUIRED = ("station", "latitude", "longitude")
LIMITS = {"latitude": 90, "longitude": 360, "elevation": 15_000, "azimuth": 360, "dip": 90}
LOOSE_ROW = re.compile(r"\"?[\w.-]*[A-Za-z][\w.-]*\"?((?:[,;| \t]+[-+]?\d[\d.]*+){2,})[,;\s]*")
IN_DEGREES = "Give latitude and longitude in decimal degrees, under a header such as station,latitude,longitude"


def is_station_list(head: str) -> bool:
    """Whether a text that starts like this is meant as a station list, even one that cannot be used."""
    candidates = "\n".join(line for line in head.split("\n") if re.search("(?i)lat|stla", line))
    try:
        named = any(find_header(candidates, COLUMNS, pair) for pair in (REQUIRED[:2], REQUIRED[1:]))
        return named or bool(_loose_numbers(head))
    except UsageError:
        return False


def listed_epochs(text: str) -> list[Epoch]:
    """The rows of a station list. One without a channel gives its station's position under the empty code."""
    try:
        return _read(text)
    except UsageError as error:
        raise UnusableFileError("station list that cannot be used. " + str(error).replace("\n", " ")[:-1]) from None


def _read(text: str) -> list[Epoch]:
    """A list needs a header, since tools differ on whether the latitude comes first."""
    if (numbers := _loose_numbers(text[:4096])) and not find_header(text, COLUMNS, REQUIRED):
        if max(len(number.lstrip("+-").partition(".")[0]) for number in numbers) > 5:
            raise UsageError(f"Its coordinates are metres, as in UTM, and no degrees.\n{IN_DEGREES}.")
        raise UsageError(f"It has no header to say which number is the latitude.\n{IN_DEGREES}.")
    sheet = Sheet(text, COLUMNS, REQUIRED)
    seen: dict[tuple, tuple[int, Epoch]] = {}
    for row in sheet.rows:
        epoch = _epoch(sheet, row)
        line, earlier = seen.setdefault((epoch.station, epoch.code, epoch.start, epoch.end), (row.line, epoch))
        if earlier != epoch:
            raise UsageError(f"Lines {line} and {row.line} differ on {epoch.station}.\nKeep one of them.")
    return [epoch for _, epoch in seen.values()]


def _loose_numbers(head: str) -> list[str]:
    """The numbers of the first row, if the first rows are each a name and numbers."""
    matches = [LOOSE_ROW.fullmatch(line.strip()[:200]) for line in head.strip().split("\n")[:3]]
    return re.findall(r"[-+\d.]+", matches[0][1]) if matches[0] and all(matches) else []


def _epoch(sheet: Sheet, row: Row) -> Epoch:
    network, station, location, channel = (sheet.text(row, k) for k in ("network", "station", "location", "channel"))
    if len(location) > 8 or " " in location:
        location = ""  # the name of a place
    for code in (network, station, channel):
        if not code.isprintable() or " " in code or code.endswith(".") or (code == station == ""):
            raise UsageError(f"Line {row.line} has {code[:40]!r} where a code belongs.\nCorrect or remove that line.")
    if station.lower() in ("total", "sum"):
        raise UsageError(f"Line {row.line} is a row of totals.\nRemove it.")
    if "." in station:
        network, station, location = [*station.split("."), location][:3]
    numbers = {}
    for key, limit in LIMITS.items():
        numbers[key] = value = None if key not in REQUIRED and sheet.is_blank(row, key) else sheet.number(row, key)
        if value is not None and abs(value) > limit:
            cure = IN_DEGREES if key in REQUIRED else "Correct that line"
            raise UsageError(f"Line {row.line} gives the {key} as {value:.10g}, which is past {limit}.\n{cure}.")
    start, end = _time(sheet, row, "start", float("-inf")), _time(sheet, row, "end", float("inf"))
    name = station_name(network, station, location)
    return Epoch(name, clean(channel), start, end, **numbers, response=None, fault="a station list gives none")


def _time(sheet: Sheet, row: Row, key: str, default: float) -> float:
    if sheet.is_blank(row, key):
        return default
    try:
        time = datetime.fromisoformat(sheet.text(row, key))
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise UsageError(
            f"Line {row.line} gives the {key} as {sheet.text(row, key)[:40]!r}.\nWrite it as year-month-day."
        ) from None
