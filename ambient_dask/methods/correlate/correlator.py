"""The settings of [correlate] in samples, and the sizes into which the work is cut."""

from dataclasses import dataclass, replace
from math import isqrt

from ambient_dask.common.correlations import pairs_in_block
from ambient_dask.engine.blocks import fitting
from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.cross_spectra import channels_for
from ambient_dask.methods.correlate.settings import CorrelateSettings
from ambient_dask.methods.correlate.spectra import Normalisation
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.units import DAY

TILE_BYTES = 2**28  # of the spectra of a tile of stations
PIECE_BYTES = 2**26  # of the records that one task transforms


@dataclass(frozen=True)
class Correlator:
    """The settings, once they are `at_rate`, as the kernels take them."""

    settings: CorrelateSettings
    letters: str
    """The components of the records."""
    rate: float

    def __post_init__(self) -> None:
        for component in self.settings.components:
            if lacking := sorted(set(channels_for([component]).upper()) - set(self.letters)):
                unknown = "Horizontals of unknown azimuth stay 1 and 2: give it in data.inventory. "
                raise UsageError(
                    f"correlate.components has {component}, which needs {' and '.join(lacking)}, but the records "
                    f"hold only {', '.join(self.letters)}.\n{unknown * bool(set('12') & set(self.letters))}"
                    "Widen data.channels, or change the components."
                )

    @property
    def channels(self) -> str:
        return channels_for(self.settings.components)

    @property
    def rotates(self) -> bool:
        """Whether a component is radial or transverse, and so depends on the path's azimuths."""
        return bool(set("RT") & set("".join(self.settings.components)))

    @property
    def windows(self) -> Windows:
        settings, rate = self.settings, self.rate
        assert settings.band
        assert settings.max_lag
        return Windows(
            rate,
            settings.band,
            length=round(settings.window * rate),
            step=max(1, round(settings.window * (1 - settings.overlap) * rate)),
            interval=round(min(settings.interval, DAY) * rate),
            max_lag=int(settings.max_lag * rate + 1e-6),
            may_decimate=settings.time_norm == "none",
        )

    @property
    def days(self) -> int:
        """In one block of correlations."""
        return max(1, self.settings.interval // DAY)

    @property
    def per_day(self) -> int:
        """Intervals in a day, or one."""
        return max(1, DAY // self.settings.interval)

    @property
    def pair_block(self) -> int:
        """The pairs in one block."""
        each = 4 * len(self.settings.components) * self.per_day * (2 * self.windows.max_lag + 1)
        return pairs_in_block(each)

    @property
    def tile(self) -> int:
        """The stations in one tile."""
        windows = self.windows
        spectra = (
            8 * len(self.channels) * self.per_day * windows.per_interval * (windows.bins.stop - windows.bins.start)
        )
        side = 2 ** (isqrt(self.pair_block).bit_length() - 1)  # of a square of pairs that fits in a block
        return fitting(TILE_BYTES, spectra, max(16, side))

    @property
    def piece(self) -> int:
        """The stations whose spectra one task makes: a tile, or a whole part of one."""
        return fitting(PIECE_BYTES, 4 * len(self.letters) * DAY * self.rate, self.tile)

    def normalisation(self, one_station: bool) -> Normalisation:
        """For pairs of two stations, or for a station with itself."""
        settings = self.settings
        normalisation = Normalisation(
            settings.reject,
            settings.time_norm,
            settings.running_mean_band or self.windows.band,
            2 * round((settings.running_mean_window or 0) * self.rate / 2) + 1,
            settings.whitening,
            settings.whitening_points,
            settings.whiten_first,
        )
        if one_station and settings.whitening != "none" and not settings.whiten_autocorrelations:
            return replace(normalisation, whitening="level", whiten_first=False)
        return normalisation
