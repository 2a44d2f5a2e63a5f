"""Channel epochs from StationXML, SEED and RESP: position, orientation and response."""

import codecs
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import clean, is_credible, is_pressure, is_seismic, rank, station_name
from ambient_dask.errors import UnusableFileError
from ambient_dask.settings.text import decode
from ambient_dask.signal.response import Response

# The units that a response may take as its input: each in Pa or in m, and how often a length is differentiated.
PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 100.0, "MBAR": 100.0, "KPA": 1000.0}
METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
DERIVATIVES = {"": 0, "S": 1, "S**2": 2, "S^2": 2, "S2": 2, "S/S": 2}  # by what follows the first slash
CREDIBLE_GAINS = (1e-20, 1e28)  # counts per unit, between which the peak of a response must lie

GEOMETRY = ("azimuth", "dip", "latitude", "longitude", "elevation")  # fields of `Epoch`, and of ObsPy's channels
LARGEST_GEOMETRY = 1e5  # degrees or metres: a larger value is taken as missing
LONGEST_SEAM = 1  # s between two epochs that count as adjoining: many end at 23:59:59, and the next starts at midnight

LOWEST_FREQUENCY = 1e-5  # Hz, at which responses are tabulated
ASSUMED_RATE = 1000  # Hz, of a channel whose rate is unknown

UTF8_DECLARATION = re.compile(rb"<\?xml[^>]*encoding=.(?i:utf-8)")  # <?xml version="1.0" encoding="UTF-8"
XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")


@dataclass(frozen=True)
class Epoch:
    """What holds for one channel from `start` to `end`, in seconds since 1970. None stands for what is not given.

    The index stores the fields in this order.
    """

    station: str
    code: str
    """The channel's. It is empty where the epoch gives only the position of the station."""
    start: float
    end: float
    azimuth: float | None
    """Degrees clockwise from north."""
    dip: float | None
    """Degrees down from the horizontal: -90 is up."""
    latitude: float | None
    longitude: float | None
    elevation: float | None
    """Metres."""
    response: Response | None
    fault: str
    """Why there is no response."""

    def contradicts(self, other: "Epoch") -> bool:
        """Whether the two differ in something that both give, and that bears on the samples."""
        for key in ("azimuth", "dip", "response"):
            ours = getattr(self, key)
            theirs = getattr(other, key)
            if ours is not None and theirs is not None and ours != theirs:
                return True
        return False


def read_epochs(content: bytes, kind: str, responses_of: tuple[str, ...]) -> list[Epoch]:
    """The epochs of ground motion and water pressure in a file whose `kind` is "stationxml", "seed" or "resp".

    Responses are evaluated for the channels that match the patterns `responses_of`.
    """
    from obspy import read_inventory

    if kind == "resp":
        content = decode(content).encode()
    elif kind == "stationxml":
        content = _plain_xml(content)
    epochs = []
    with warnings.catch_warnings(action="ignore"):
        try:
            inventory = read_inventory(io.BytesIO(content), format=kind.upper())
        except Exception as error:  # on bytes in memory, any failure is the file's
            raise UnusableFileError(f"damaged metadata ({str(error).strip() or type(error).__name__})") from None
        for network in inventory:
            for station in network:
                epochs += _station_epochs(network.code, station, responses_of)
    if kind == "resp":
        return [_without_placeholders(epoch) for epoch in epochs]
    return epochs


def timeline(epochs: Iterable[Epoch]) -> tuple[list[Epoch], list[tuple[float, float]]]:
    """One channel's epochs, in order and without overlap, and the spans in which they contradict each other.

    Where epochs overlap, one with a response wins over one without, and then the one that starts later.
    What the winner lacks, it takes from the others: RESP, for one, gives no orientation.
    """
    by_precedence = sorted(set(epochs), key=_precedence)
    boundaries = sorted({time for epoch in by_precedence for time in (epoch.start, epoch.end)})
    resolved: list[Epoch] = []
    conflicts = []
    for start, end in pairwise(boundaries):
        active = [epoch for epoch in by_precedence if epoch.start <= start and end <= epoch.end]
        if not active:
            continue
        *losers, winner = active
        # An epoch without a response does not count against one that has a response.
        rivals = [epoch for epoch in active if epoch.response or not winner.response]
        if any(winner.contradicts(rival) for rival in rivals):
            conflicts.append((start, end))
        completed = _completed(winner, losers)
        _append_epoch(resolved, replace(completed, start=start, end=end))
    return resolved, conflicts


def response_frequencies(rate: float | None) -> NDArray[np.float64]:
    """The frequencies in Hz at which the response of a channel is tabulated. Its sampling rate may be unknown."""
    if not (rate and is_credible(rate)):
        rate = ASSUMED_RATE
    nyquist = float(rate) / 2
    # The sensor's corners need even steps in log frequency, and the digitiser's filters even steps in frequency.
    logarithmic = np.geomspace(LOWEST_FREQUENCY, nyquist, 450)
    linear = np.linspace(0, nyquist, 301)[1:]
    # A `Response` holds them in single precision, in which no two may be equal.
    frequencies = np.union1d(logarithmic, linear).astype(np.float32)
    return np.unique(frequencies).astype(np.float64)


def in_standard_units(frequencies: NDArray[np.float64], values: NDArray, units: str) -> tuple[Response | None, str]:
    """A response in counts per m/s or per Pa, or else None and the reason.

    Parameters
    ----------
    frequencies
        Hz, shape (frequency,).
    values
        The complex response at those frequencies, in counts per `units`.
    units
        As the metadata spell them, such as "NM", "m/sec", "M/(S**2)" or "hPa".
    """
    units = units.upper().replace("SEC", "S").replace("(", "").replace(")", "").strip()
    length_unit, _, time_unit = units.partition("/")
    is_ground_motion = length_unit in METRES and time_unit in DERIVATIVES
    if not is_ground_motion and units not in PASCALS:
        return None, f"the response is to {units!r:.40}, which is neither ground motion nor pressure"
    lowest_gain, highest_gain = CREDIBLE_GAINS
    if not np.isfinite(values).all() or not lowest_gain < np.abs(values).max() < highest_gain:
        return None, "the response is zero or not a number"
    if units in PASCALS:
        return Response.from_values(frequencies, values / PASCALS[units]), ""
    # The n-th derivative of displacement is (i omega)^(n - 1) times the velocity, so a response to it is turned into
    # one to velocity by that factor.
    i_omega = 2j * np.pi * frequencies
    to_velocity = i_omega ** (DERIVATIVES[time_unit] - 1) / METRES[length_unit]
    return Response.from_values(frequencies, values * to_velocity), ""


def _precedence(epoch: Epoch) -> tuple[bool, float, float, str]:
    """The greatest wins. The `repr` settles ties, so that the order of the files does not."""
    return epoch.response is not None, epoch.start, -epoch.end, repr(epoch)


def _completed(winner: Epoch, losers: Sequence[Epoch]) -> Epoch:
    """With the position and direction that it lacks, from the last of the `losers` that has them."""
    for loser in reversed(losers):
        lacking = [key for key in GEOMETRY if getattr(winner, key) is None]
        winner = replace(winner, **{key: getattr(loser, key) for key in lacking})
    return winner


def _append_epoch(epochs: list[Epoch], new: Epoch) -> None:
    """Add a later epoch to a list. If it adjoins the last one, close the seam, and join the two if they agree."""
    if epochs and new.start - epochs[-1].end <= LONGEST_SEAM:
        last = epochs.pop()
        differ_only_in_time = replace(last, start=new.start, end=new.end) == new
        if differ_only_in_time:
            new = replace(new, start=last.start)
        else:
            epochs.append(replace(last, end=new.start))
    epochs.append(new)


def _plain_xml(content: bytes) -> bytes:
    """XML without a DOCTYPE. It is given as UTF-8, so that the parser sees the same text as the check."""
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    if not (UTF8_DECLARATION.match(content) and content.isascii()):
        # An editor may have changed the encoding and left the declaration. Without one, XML is UTF-8.
        content = XML_DECLARATION.sub("", decode(content)).encode()
    if b"<!DOCTYPE" in content:
        raise UnusableFileError("XML with a DOCTYPE, which StationXML never has: its entities are not expanded")
    return content


def _without_placeholders(epoch: Epoch) -> Epoch:
    """An epoch from RESP, without the ?? of an empty location, or the zeros that stand for what RESP does not hold."""
    epoch = replace(epoch, station=epoch.station.removesuffix(".??"))
    if epoch.latitude or epoch.longitude:
        return epoch
    return replace(epoch, azimuth=None, dip=None, latitude=None, longitude=None, elevation=None)


def _station_epochs(network: str, station: Any, responses_of: tuple[str, ...]) -> list[Epoch]:
    """Of one of ObsPy's stations. If that lists no channels, its position is given under the empty code."""
    if not station.channels:
        return [_epoch(station, station_name(network, station.code, ""), code="")]
    epochs = []
    for channel in station.channels:
        code = clean(channel.code)
        if not (is_seismic(code) or is_pressure(code)):
            continue
        epoch = _epoch(channel, station_name(network, station.code, channel.location_code), code)
        if rank(code, responses_of) is not None:
            response, fault = _evaluate_response(channel)
            epoch = replace(epoch, response=response, fault=fault)
        epochs.append(epoch)
    return epochs


def _epoch(node: Any, station: str, code: str) -> Epoch:
    """The dates, position and direction of one of ObsPy's channels or stations."""
    geometry = {key: _credible_number(getattr(node, key, None)) for key in GEOMETRY}
    return Epoch(
        station=station,
        code=code,
        start=-np.inf if node.start_date is None else node.start_date.timestamp,
        end=np.inf if node.end_date is None else node.end_date.timestamp,
        **geometry,
        response=None,
        fault="",
    )


def _credible_number(value: Any) -> float | None:
    if isinstance(value, int | float) and abs(value) < LARGEST_GEOMETRY:
        return float(value)
    return None


def _evaluate_response(channel: Any) -> tuple[Response | None, str]:
    """The response of one of ObsPy's channels in counts per m/s or per Pa, or else None and the reason."""
    response = channel.response
    if response is None or not response.response_stages:
        return None, "the metadata give no response stages"
    sensor = response.response_stages[0]
    units = sensor.input_units or getattr(response.instrument_sensitivity, "input_units", None)
    frequencies = response_frequencies(channel.sample_rate or _output_rate(response))
    # With velocity both given and asked for, evalresp converts nothing. `in_standard_units` does that.
    sensor.input_units = "M/S"
    try:
        values = response.get_evalresp_response_for_frequencies(
            frequencies, "VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:
        return None, f"the response cannot be evaluated ({error})"
    return in_standard_units(frequencies, values, str(units))


def _output_rate(response: Any) -> float | None:
    """The rate in Hz that the last stage of decimation puts out."""
    for stage in reversed(response.response_stages):
        if stage.decimation_input_sample_rate and stage.decimation_factor:
            return stage.decimation_input_sample_rate / stage.decimation_factor
    return None
