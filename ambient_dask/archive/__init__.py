"""The outside world: finding files, and reading waveforms and metadata from them."""

from typing import Literal

Format = Literal["mseed", "seed", "sac", "stationxml", "resp", "sacpz", "stations"]
