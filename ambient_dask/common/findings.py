"""What `init` has found in a folder."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ambient_dask.engine.days import day_text
from ambient_dask.engine.skipped import Skipped
from ambient_dask.units import DAY

SHOWN = 6  # names in a list, and reasons for leaving something out
SHORT_PERIOD = "ESDG"  # SEED's band codes for sensors with a corner period below 10 s


@dataclass
class Station:
    """What one station offers."""

    rate: float = 0
    """Of its fastest channel, in Hz."""
    letters: set[str] = field(default_factory=set)
    """Its components, such as Z, N and E."""
    letters_with_response: set[str] = field(default_factory=set)
    days: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    """The days with data, counted from 1970, in rising order."""
    days_with_response: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    position: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    """Latitude and longitude in degrees, and elevation in m."""


@dataclass
class Findings:
    """What a folder holds: records, or else correlations."""

    stations: dict[str, Station]
    distances: NDArray[np.float64]
    """In km, for each pair of stations that have data on the same day. NaN where unknown."""
    channels: dict[str, set[float]]
    """The sampling rates, in Hz, of each channel code, or of each component of the correlations."""
    skipped: list[Skipped]
    seconds: float = DAY
    """How much data a channel usually has in a day."""
    max_lag: float | None = None
    """In s. None for records."""

    @property
    def are_correlations(self) -> bool:
        """Whether the files were correlated elsewhere."""
        return self.max_lag is not None

    @property
    def days(self) -> NDArray[np.int32]:
        """The days on which some station has data, counted from 1970."""
        return reduce(np.union1d, (station.days for station in self.stations.values()))

    @property
    def unplaced(self) -> list[str]:
        """The stations without coordinates."""
        return [name for name, station in self.stations.items() if np.isnan(station.position[0])]

    @property
    def short_period(self) -> bool:
        """Whether all channels are of short-period sensors."""
        return all(len(code) == 3 and code[0] in SHORT_PERIOD for code in self.channels)

    def lines(self) -> Iterator[str]:
        """A summary, for the screen and for the top of the project file."""
        yield f"Stations: {len(self.stations):,} ({listing(self.stations)})"

        channels = []
        for code, rates in self.channels.items():
            rates_text = listing(f"{rate:.6g}" for rate in sorted(rates))
            channels.append(f"{code} ({rates_text} Hz)")
        if self.max_lag:
            yield f"Correlations: {listing(channels)}, with lags to {self.max_lag:g} s"
        else:
            yield f"Channels: {listing(channels, most=3 * SHOWN)}"

        days = self.days
        yield f"Days: {len(days):,} ({span_text(day_text(days[0]), day_text(days[-1]))})"

        pairs = f"Pairs: {len(self.distances):,}"
        known = self.distances[np.isfinite(self.distances)]
        if len(known):
            pairs += f" ({span_text(_km_text(known.min()), _km_text(known.max()))} km)"
        yield pairs

    def left_out(self) -> Iterator[str]:
        """One line for each of the commonest reasons for leaving something out, with the first such file or channel."""
        examples: dict[str, str] = {}
        for entry in self.skipped:
            examples.setdefault(entry.reason, entry.what)
        counts = Counter(entry.reason for entry in self.skipped)
        for reason, count in counts.most_common(SHOWN):
            example = Path(examples[reason]).name
            others = f" and {count - 1:,} more" if count > 1 else ""
            yield f"{example}{others}: {reason}"
        if len(counts) > SHOWN:
            yield "and more, which a run lists in skipped.csv"


def listing(names: Iterable[str], most: int = SHOWN) -> str:
    """The first few distinct names, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    text = ", ".join(distinct[:most])
    if len(distinct) > most:
        text += f" and {len(distinct) - most:,} more"
    return text


def span_text(first: str, last: str) -> str:
    """Both ends of a range, or one if they are the same."""
    return first if first == last else f"{first} to {last}"


def _km_text(distance: float) -> str:
    """To the metre below 1 km, and otherwise to 100 m."""
    return f"{distance:,.3f}" if distance < 1 else f"{distance:,.1f}"
