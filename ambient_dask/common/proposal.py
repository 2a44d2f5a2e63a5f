"""What `init` proposes: the scale of a network, and the tables that each method adds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np

from ambient_dask.common.findings import Findings


class Scale(NamedTuple):
    """What is usual for networks whose median path is at least `distance` km long."""

    distance: float
    rate: float
    """The sampling rate, in Hz."""
    band: tuple[float, float]
    """In Hz."""
    window: int
    """The length of a correlation window, in s."""
    velocity: float
    """Of the slowest wave, in km/s."""
    coda: float
    """Seconds of lag after that wave."""


GLOBAL = Scale(distance=3000, rate=1, band=(0.004, 0.1), window=14400, velocity=2.5, coda=1000)
REGIONAL = Scale(distance=60, rate=1, band=(0.01, 0.3), window=1800, velocity=2, coda=400)
BASIN = Scale(distance=15, rate=5, band=(0.05, 1), window=1800, velocity=1, coda=150)
LOCAL = Scale(distance=1.5, rate=10, band=(0.1, 4), window=1800, velocity=0.5, coda=100)
SITE = Scale(distance=0.15, rate=25, band=(0.5, 10), window=600, velocity=0.2, coda=20)
NODES = Scale(distance=0, rate=100, band=(2, 40), window=120, velocity=0.1, coda=4)
SCALES = (GLOBAL, REGIONAL, BASIN, LOCAL, SITE, NODES)  # the largest first

SHORT_PERIOD_BAND = (0.1, 1.0)  # Hz: for short-period sensors, neither end of the band is lower than these
HIGHEST_SHARE_OF_RATE = 0.4  # the band ends at 80 % of the Nyquist frequency, or lower


class Setting(NamedTuple):
    """A value, and the comment beside it."""

    value: Any
    comment: str = ""


Tables = dict[str, dict[str, Setting]]
"""Settings by table and key."""


@dataclass
class Proposal:
    """The tables of a project file after [data], and what the user must be told. Each method adds to it in turn."""

    found: Findings
    """Once [records] is proposed, this holds only the stations and channels that those settings keep."""
    tables: Tables = field(default_factory=dict)
    optional: Tables = field(default_factory=dict)
    """Further stages, which are written as comments."""
    notes: dict[str, str] = field(default_factory=dict)
    """What the user must be told, by the dotted key that it concerns."""
    scale: Scale = field(init=False)
    band: tuple[float, float] = field(init=False)
    """Of the correlations, in Hz."""
    max_lag: float = field(init=False)
    """Of the correlations, in s."""

    def __post_init__(self) -> None:
        self.scale = _scale(self.found)

    @property
    def lacks_coordinates(self) -> bool:
        """Whether some path has an end without coordinates."""
        return bool(self.found.unplaced) and len(self.found.stations) > 1

    @property
    def lacks_pairs(self) -> bool:
        """Whether autocorrelations are proposed, which they are only if no two stations can be correlated."""
        return any("autocorrelations" in table for table in self.tables.values())


def _scale(found: Findings) -> Scale:
    """The scale of the median path. Without distances, quickly sampled records on land are taken to be local."""
    known = found.distances[found.distances > 0]
    if len(known):
        median = np.median(known)
        return next(scale for scale in SCALES if median >= scale.distance)
    stations = found.stations.values()
    under_water = any("P" in station.letters for station in stations)
    slowest_rate = min(station.rate for station in stations)
    return LOCAL if slowest_rate >= LOCAL.rate and not under_water else REGIONAL


def usual_band(scale: Scale, rate: float, found: Findings) -> tuple[float, float]:
    """The usual band of a scale, in Hz, as far as records at `rate` Hz hold it. Short-period sensors move it up."""
    low, high = scale.band
    least_width = 8  # high / low: three octaves
    if found.short_period:
        low = max(low, SHORT_PERIOD_BAND[0])
        high = max(high, SHORT_PERIOD_BAND[1])
        least_width = 4
    high = rounded(min(high, HIGHEST_SHARE_OF_RATE * rate), floor)
    # Where a slow rate has lowered the top of the band, the bottom follows.
    low = rounded(min(low, high / least_width))
    return low, high


def rounded(value: float, way: Callable[[float], int] = round) -> float:
    """A positive value to two significant digits, by `round`, `floor` or `ceil`.

    A whole number is returned as an int, so that the project file shows it without a decimal point.
    """
    unit = 10.0 ** (floor(log10(value)) - 1)  # of the second digit
    # Floats are inexact: 0.29 / 0.01 comes out just below 29, and `floor` must not make that 28.
    digits = way(round(value / unit, 6))
    result = float(f"{digits * unit:.3g}")
    return int(result) if result.is_integer() else result
