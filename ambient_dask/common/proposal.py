"""What `init` proposes: the scale of a network, and the tables that each method adds."""

from dataclasses import dataclass, field
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np

from ambient_dask.common.findings import Findings


class Scale(NamedTuple):
    """What is usual for networks whose median path is at least `distance` km long."""

    distance: float
    rate: float
    band: tuple[float, float]
    window: int
    velocity: float
    """km/s, of the slowest wave."""
    coda: float
    """Seconds of lag after that wave."""


SCALES = (
    Scale(3000, 1, (0.004, 0.1), 14400, 2.5, 1000),  # the globe
    REGIONAL := Scale(60, 1, (0.01, 0.3), 1800, 2, 400),
    Scale(15, 5, (0.05, 1), 1800, 1, 150),  # a basin
    LOCAL := Scale(1.5, 10, (0.1, 4), 1800, 0.5, 100),
    Scale(0.15, 25, (0.5, 10), 600, 0.2, 20),  # a site
    Scale(0, 100, (2, 40), 120, 0.1, 4),  # nodes
)


class Setting(NamedTuple):
    """A value, and the comment beside it."""

    value: Any
    comment: str = ""


Tables = dict[str, dict[str, Setting]]


@dataclass
class Proposal:
    """The tables of a project file after [data], and what the user must be told. Each method adds to it in turn."""

    found: Findings
    """From [records] on, with only the stations and channels that it keeps."""
    tables: Tables = field(default_factory=dict)
    optional: Tables = field(default_factory=dict)
    """Further stages, which are written as comments."""
    notes: dict[str, str] = field(default_factory=dict)
    """By the key that they concern."""
    scale: Scale = field(init=False)
    band: tuple[float, float] = field(init=False)
    """Of the correlations, in Hz."""
    max_lag: float = field(init=False)

    def __post_init__(self) -> None:
        self.scale = _scale(self.found)

    @property
    def lacks_coordinates(self) -> bool:
        """Whether some path has an end without coordinates."""
        return bool(self.found.unplaced) and len(self.found.stations) > 1


def _scale(found: Findings) -> Scale:
    """By the median path. Without distances, fast records on land are taken for a local network."""
    if len(known := found.distances[found.distances > 0]):
        return next(scale for scale in SCALES if np.median(known) >= scale.distance)
    under_water = any("P" in station.letters for station in found.stations.values())
    return LOCAL if min(s.rate for s in found.stations.values()) >= LOCAL.rate and not under_water else REGIONAL


def usual_band(scale: Scale, rate: float, found: Findings) -> tuple[float, float]:
    """The usual band of the scale within the rate. Short-period sensors move it up."""
    low, high = scale.band
    if found.short_period:
        low, high = max(low, 0.1), max(high, 1.0)
    high = rounded(min(high, 0.4 * rate), floor)
    return rounded(min(low, high / (4 if found.short_period else 8))), high


def rounded(value: float, way: Any = round) -> float:
    """To two digits, and without a decimal point if that is whole."""
    unit = 10.0 ** (floor(log10(value)) - 1)
    rounded = float(f"{way(round(value / unit, 6)) * unit:.3g}")
    return int(rounded) if rounded.is_integer() else rounded
