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

SHOWN = 6  # names in a list, and kinds of fault
SHORT_PERIOD = "ESDG"  # SEED band codes


@dataclass
class Station:
    """What one station offers."""

    rate: float = 0
    """Of its fastest channel, in Hz."""
    letters: set[str] = field(default_factory=set)
    letters_with_response: set[str] = field(default_factory=set)
    days: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    """Since 1970, rising."""
    days_with_response: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))
    position: tuple[float, float, float] = (np.nan, np.nan, np.nan)


@dataclass
class Findings:
    """What a folder holds: records, or else correlations."""

    stations: dict[str, Station]
    distances: NDArray[np.float64]
    """km, of each pair that has data on the same day. NaN where unknown."""
    channels: dict[str, set[float]]
    """The rates of each channel code, or of each component of the correlations."""
    skipped: list[Skipped]
    seconds: float = DAY
    """Of data in a station's usual day."""
    max_lag: float | None = None
    """Only of correlations."""

    @property
    def are_correlations(self) -> bool:
        """Whether the files were correlated elsewhere."""
        return self.max_lag is not None

    @property
    def days(self) -> NDArray[np.int32]:
        """On which some station has data, since 1970."""
        return reduce(np.union1d, (station.days for station in self.stations.values()))

    @property
    def unplaced(self) -> list[str]:
        """The stations without coordinates."""
        return [name for name, station in self.stations.items() if np.isnan(station.position[0])]

    @property
    def short_period(self) -> bool:
        """Whether all sensors are deaf to long periods."""
        return all(len(code) == 3 and code[0] in SHORT_PERIOD for code in self.channels)

    def lines(self) -> Iterator[str]:
        """For the screen, and for the top of the project file."""
        days, known = self.days, self.distances[np.isfinite(self.distances)]
        channels = (f"{code} ({listing(f'{r:.6g}' for r in sorted(own))} Hz)" for code, own in self.channels.items())
        yield f"Stations: {len(self.stations):,} ({listing(self.stations)})"
        if self.max_lag:
            yield f"Correlations: {listing(channels)}, with lags to {self.max_lag:g} s"
        else:
            yield f"Channels: {listing(channels, 3 * SHOWN)}"
        yield f"Days: {len(days):,} ({' to '.join(dict.fromkeys(map(day_text, (days[0], days[-1]))))})"
        ends = (known.min(), known.max()) if len(known) else ()
        span = " to ".join(dict.fromkeys(f"{km:,.{3 if km < 1 else 1}f}" for km in ends))
        yield f"Pairs: {len(self.distances):,}" + (f" ({span} km)" if span else "")

    def left_out(self) -> Iterator[str]:
        """One line for each kind of fault, with an example."""
        examples = {entry.reason: entry.what for entry in reversed(self.skipped)}
        counts = Counter(entry.reason for entry in self.skipped)
        for reason, count in counts.most_common(SHOWN):
            yield f"{Path(examples[reason]).name}{f' and {count - 1:,} more' * (count > 1)}: {reason}"
        if len(counts) > SHOWN:
            yield "and more, which a run lists in skipped.csv"


def listing(names: Iterable[str], most: int = SHOWN) -> str:
    """The first few names."""
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
