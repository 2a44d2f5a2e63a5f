"""The settings of [correlate] in samples, and the sizes into which the work is cut.

Stations are grouped in tiles, whose spectra are multiplied as matrices. One task makes the spectra of a piece of a
tile. Another makes a block of pairs, which is also the unit that is stored.
"""

from dataclasses import dataclass, replace
from math import isqrt

from ambient_dask.common.correlations import pairs_in_block
from ambient_dask.engine.blocks import fitting
from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.normalisation import Normalisation
from ambient_dask.methods.correlate.settings import CorrelateSettings
from ambient_dask.methods.correlate.tiles import channels_for
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.units import DAY

TILE_BYTES = 2**28  # the most for the spectra of a tile of stations
PIECE_BYTES = 2**26  # the most for the records that one task transforms
SMALL_TILE = 16  # stations that a tile may hold however few pairs a block has
REAL_BYTES = 4  # in single precision
COMPLEX_BYTES = 8
ROUNDING = 1e-6  # samples, so that a lag that is a whole number of them does not round down to one less


@dataclass(frozen=True)
class Correlator:
    """Translates the settings into what the kernels take, for records with these components and this rate."""

    settings: CorrelateSettings
    """With the defaults filled in, by `at_rate`."""
    letters: str
    """The components of the records."""
    rate: float
    """Of the records, in Hz."""

    def __post_init__(self) -> None:
        for component in self.settings.components:
            needed = set(channels_for([component]).upper())
            lacking = sorted(needed - set(self.letters))
            if not lacking:
                continue
            advice = "Widen data.channels, or change the components."
            if set("12") & set(self.letters):
                advice = f"Horizontals of unknown azimuth stay 1 and 2: give it in data.inventory. {advice}"
            raise UsageError(
                f"correlate.components has {component}, which needs {' and '.join(lacking)}, but the records "
                f"hold only {', '.join(self.letters)}.\n{advice}"
            )

    @property
    def channels(self) -> str:
        """Those of a tile."""
        return channels_for(self.settings.components)

    @property
    def windows(self) -> Windows:
        """How each day is cut. An interval of several days is correlated day by day."""
        settings = self.settings
        assert settings.band
        assert settings.max_lag
        return Windows(
            rate=self.rate,
            band=settings.band,
            length=round(settings.window * self.rate),
            step=max(1, round(settings.window * (1 - settings.overlap) * self.rate)),
            interval=round(min(settings.interval, DAY) * self.rate),
            max_lag=int(settings.max_lag * self.rate + ROUNDING),
            # A normalisation in time makes harmonics, which would alias into the band at a lower rate.
            may_decimate=settings.time_norm == "none",
        )

    def normalisation(self, one_station: bool) -> Normalisation:
        """For pairs of two stations, or for a station with itself."""
        settings = self.settings
        running_half_width = round((settings.running_mean_window or 0) * self.rate / 2)
        normalisation = Normalisation(
            reject=settings.reject,
            time=settings.time_norm,
            running_band=settings.running_mean_band or self.windows.band,
            running_samples=2 * running_half_width + 1,
            whitening=settings.whitening,
            whitening_points=settings.whitening_points,
            whiten_first=settings.whiten_first,
        )
        # The echoes in an autocorrelation are ripples in the amplitude spectrum, which whitening would remove.
        if one_station and settings.whitening != "none" and not settings.whiten_autocorrelations:
            return replace(normalisation, whitening="level", whiten_first=False)
        return normalisation

    @property
    def days_per_interval(self) -> int:
        """One, for intervals shorter than a day. It is also the length of a block of correlations."""
        return max(1, self.settings.interval // DAY)

    @property
    def intervals_per_day(self) -> int:
        """One, for intervals longer than a day."""
        return max(1, DAY // self.settings.interval)

    @property
    def spectra_bytes(self) -> int:
        """Of one station on one day."""
        windows = self.windows
        n_windows = self.intervals_per_day * windows.per_interval
        return COMPLEX_BYTES * len(self.channels) * n_windows * windows.n_bins

    @property
    def pairs_per_block(self) -> int:
        """For a new store."""
        n_traces = len(self.settings.components) * self.intervals_per_day
        return pairs_in_block(REAL_BYTES * n_traces * self.windows.n_lags)

    @property
    def stations_per_tile(self) -> int:
        """A power of two. Where memory allows, the pairs between two tiles about fill a block."""
        square_side = 2 ** (isqrt(self.pairs_per_block).bit_length() - 1)  # rounded down to a power of two
        return fitting(TILE_BYTES, self.spectra_bytes, most=max(SMALL_TILE, square_side))

    @property
    def stations_per_piece(self) -> int:
        """The stations whose spectra one task makes: a tile, or a whole part of one."""
        record_bytes = REAL_BYTES * len(self.letters) * DAY * self.rate
        return fitting(PIECE_BYTES, record_bytes, most=self.stations_per_tile)
