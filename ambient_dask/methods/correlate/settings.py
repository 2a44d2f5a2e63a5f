"""The table [correlate]."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Band, Positive, Some, check_below_nyquist, whole_samples
from ambient_dask.units import DAY

# These choose which correlations are made and kept. They change no value, and so enter no fingerprint.
PAIR_KEYS = {"min_distance", "max_distance", "pairs", "autocorrelations", "stack_only"}

DEFAULT_BAND = (0.01, 0.4)  # times the sampling rate
MOST_DEFAULT_LAGS = 2000  # samples on each side


def _component(text: str) -> str:
    if len(text) != 2 or not set(text.upper()) <= set("ZNERT12P"):
        raise ValueError('a component is two of the letters Z, N, E, R, T, 1, 2 and P, such as "ZZ" or "ZR"')
    return text.upper()


def _threshold(value: Any) -> Any:
    """TOML has no None, so false turns the test off."""
    if value is True:
        raise ValueError("it should be a number of standard deviations, or false")
    return None if value is False else value


class CorrelateSettings(Table):
    """Welch-averaged coherency. The defaults are the best recipe of Seats et al. (2012)."""

    band: Band | None = None
    """Hz. By default from 0.01 to 0.4 times the sampling rate."""
    window: Positive = 1800
    """Seconds."""
    overlap: Annotated[float, Field(ge=0, le=0.99)] = 0.75
    """The fraction of a window that the next one shares."""
    max_lag: Positive | None = None
    """Seconds. By default a third of the window, and at most 2000 samples."""
    interval: Annotated[int, Field(gt=0)] = DAY
    """Seconds in each stored correlation: a whole part of a day, or whole days."""
    components: Some[Annotated[str, AfterValidator(_component)]] = ("ZZ",)
    """The first letter of each is at station A."""
    reject: Annotated[Annotated[float, Field(gt=1)] | None, BeforeValidator(_threshold)] = 10
    """A window is dropped if it passes this many of its standard deviations. False keeps all."""
    min_windows: Annotated[int, Field(ge=1)] = 1
    """Good windows that an interval needs."""
    time_norm: Literal["none", "onebit", "running_mean"] = "none"
    running_mean_band: Band | None = None
    """Hz, in which the running mean is measured. By default `band`."""
    running_mean_window: Positive | None = None
    """Seconds. By default half the longest period of `running_mean_band`."""
    whitening: Literal["smoothed", "plain", "none"] = "smoothed"
    whitening_points: Annotated[int, Field(ge=1)] = 20
    """Frequency steps of 1 / window over which the amplitude is smoothed."""
    whiten_first: bool = False
    """Whiten before the time normalisation, as Baig et al. (2009) do."""
    autocorrelations: bool = False
    """Also pair each station with itself, in all of `components`."""
    whiten_autocorrelations: bool = False
    """Off by default, since whitening removes from an autocorrelation the echoes that dv/v measures."""
    min_distance: Annotated[float, Field(ge=0)] | None = None
    """In km."""
    max_distance: Positive | None = None
    """In km."""
    pairs: Some[tuple[str, str]] | None = None
    """Only these pairs of stations, each in either order."""
    stack_only: bool = False
    """Keep only the sums that the stacks need, and no correlations of single intervals."""

    @property
    def rotates(self) -> bool:
        """Whether a component is radial or transverse, and so depends on the azimuths of the path."""
        letters = "".join(self.components)
        return "R" in letters or "T" in letters

    @model_validator(mode="after")
    def _check(self) -> Self:
        if DAY % self.interval and self.interval % DAY:
            raise UsageError(
                f"correlate.interval = {self.interval} s neither divides a day nor is a whole number of days.\n"
                "Use a value such as 3600, 21600, 86400 or 432000."
            )
        if self.window > min(self.interval, DAY):
            raise UsageError(
                f"correlate.window = {self.window:g} s is longer than correlate.interval or a day.\n"
                f"Shorten the window to {min(self.interval, DAY)} s or less."
            )
        if self.max_lag and self.max_lag >= self.window:
            raise UsageError(
                f"correlate.max_lag = {self.max_lag:g} s is not shorter than correlate.window = {self.window:g} s.\n"
                "Lower the lag, or lengthen the window."
            )
        # A window resolves frequencies in steps of 1 / window.
        if self.band and min(self.band[0], self.band[1] - self.band[0]) * self.window < 1:
            raise UsageError(
                f"correlate.band = {list(self.band)} is lower or narrower than the {1 / self.window:.3g} Hz that "
                f"correlate.window = {self.window:g} s resolves.\nRaise or widen the band, or lengthen the window."
            )
        if self.min_distance and self.max_distance and self.min_distance > self.max_distance:
            raise UsageError("correlate.min_distance is greater than correlate.max_distance.\nSwap or correct them.")
        return self

    def at_rate(self, sampling_rate: float) -> Self:
        """Checked against the records' rate in Hz, and with the defaults that depend on it filled in."""
        default_low = max(DEFAULT_BAND[0] * sampling_rate, 2 / self.window)  # two periods must fit in a window
        band = self.band or (default_low, DEFAULT_BAND[1] * sampling_rate)
        check_below_nyquist("correlate.band", band, sampling_rate)

        window_samples = whole_samples("correlate.window", self.window, sampling_rate)
        whole_samples("correlate.interval", self.interval, sampling_rate)

        max_lag = self.max_lag or min(window_samples // 3, MOST_DEFAULT_LAGS) / sampling_rate
        if max_lag * sampling_rate < 1:
            raise UsageError(f"correlate.max_lag = {max_lag:g} s is less than one sample.\nRaise it.")

        filled: dict[str, Any] = {"band": band, "max_lag": max_lag}
        if self.time_norm == "running_mean":
            running_band = self.running_mean_band or band
            check_below_nyquist("correlate.running_mean_band", running_band, sampling_rate)
            half_longest_period = 0.5 / running_band[0]
            filled["running_mean_band"] = running_band
            filled["running_mean_window"] = self.running_mean_window or half_longest_period
        return self.parse(self.model_dump() | filled, "correlate")
