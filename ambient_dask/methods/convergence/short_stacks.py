"""How soon short stacks resemble the long one (Seats et al., 2012)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.means import usable
from ambient_dask.signal.tapers import band_taper
from ambient_dask.units import DAY

NEARLY_WHOLE = 0.01  # of an interval, so that an hour may be typed as 0.0417 days
ROUNDING = 1e-6  # of a sample: one that lies on the last lag is compared


@dataclass(frozen=True)
class Comparison:
    """Which stacks are compared, and in what band."""

    rate: float
    """Samples per second."""
    interval: int
    """Seconds of record in each correlation."""
    lengths: tuple[float, ...]
    """Of the short stacks, in days, rising."""
    level: float
    """The correlation coefficient for which the days needed are given."""
    band: tuple[float, float] | None
    """Hz. With None, the correlations are not filtered."""

    @property
    def lengths_in_intervals(self) -> NDArray[np.intp]:
        """Zero for a length that is no whole number of intervals."""
        exact = np.array(self.lengths) * DAY / self.interval
        nearest = np.rint(exact)
        is_whole = np.abs(exact - nearest) < NEARLY_WHOLE
        return np.where(is_whole, nearest, 0).astype(np.intp)


class Coefficients(NamedTuple):
    """Correlation coefficients of the short stacks of each length, shape (..., length)."""

    mean: NDArray[np.float32]
    """With the stack of all intervals, as are the next two."""
    lowest: NDArray[np.float32]
    highest: NDArray[np.float32]
    independent: NDArray[np.float32]
    """The mean coefficient with the stack of the other intervals, which shares no noise with the short one."""

    @classmethod
    def unknown(cls, *shape: int) -> "Coefficients":
        """All NaN."""
        return cls._make(np.full(shape, np.nan, np.float32) for _ in cls._fields)


class Convergence(NamedTuple):
    """The fields are named as in convergence.zarr. The first four are the `Coefficients`."""

    likeness: NDArray[np.float32]
    lowest_likeness: NDArray[np.float32]
    highest_likeness: NDArray[np.float32]
    independent_likeness: NDArray[np.float32]
    days_needed: NDArray[np.float32]
    """Shape (pair, component)."""
    days: NDArray[np.float32]
    """With data, shape (pair, component)."""


def convergence(ccf: NDArray, windows: NDArray, last_lags: NDArray, comparison: Comparison) -> Convergence:
    """Compare the short stacks of each pair and component with its long stack. All is NaN for one without data.

    Parameters
    ----------
    ccf
        Correlations, shape (pair, component, time, lag).
    windows
        In each correlation, shape (pair, component, time). They are its weight in a stack.
    last_lags
        Of each pair, in seconds: only the lags up to this are compared, on both sides. It may be infinite.
    """
    windows = usable(ccf, windows)
    lengths = comparison.lengths_in_intervals
    zero_lag = ccf.shape[-1] // 2
    coefficients = Coefficients.unknown(*ccf.shape[:2], len(lengths))
    days_needed = np.full(ccf.shape[:2], np.nan, np.float32)
    days = np.full(ccf.shape[:2], np.nan, np.float32)

    # Zeros of the length of one side keep the ringing of the band-pass from wrapping round to the other.
    n_padded = scipy.fft.next_fast_len(3 * zero_lag + 1, real=True)
    frequencies = scipy.fft.rfftfreq(n_padded, 1 / comparison.rate)
    gain = band_taper(frequencies, comparison.band) if comparison.band else None

    for pair, component in np.argwhere(windows.any(axis=-1)):
        # Intervals without data are dropped, so that a length counts days with data.
        has_data = windows[pair, component] > 0
        traces = ccf[pair, component, has_data]
        weights = windows[pair, component, has_data]
        if gain is not None:
            traces = scipy.fft.irfft(scipy.fft.rfft(traces, n_padded) * gain, n_padded)
        half_width = int(np.clip(last_lags[pair] * comparison.rate + ROUNDING, 1, zero_lag))
        traces = traces[:, zero_lag - half_width : zero_lag + half_width + 1]

        curves = compare_stacks(traces, weights, lengths)
        for array, curve in zip(coefficients, curves, strict=True):
            array[pair, component] = curve
        days[pair, component] = len(traces) * (comparison.interval / DAY)

        # A stack of all days is the long stack itself, and its coefficient of 1 says nothing.
        informative = np.where(lengths < len(traces), curves.mean, np.nan)
        days_needed[pair, component] = length_needed(informative, np.array(comparison.lengths), comparison.level)

    return Convergence(
        likeness=coefficients.mean,
        lowest_likeness=coefficients.lowest,
        highest_likeness=coefficients.highest,
        independent_likeness=coefficients.independent,
        days_needed=days_needed,
        days=days,
    )


def compare_stacks(traces: NDArray, weights: NDArray, lengths: NDArray[np.intp]) -> Coefficients:
    """Pearson's correlation coefficient of stacks of consecutive traces with the stack of all.

    Parameters
    ----------
    traces
        Shape (interval, lag), all with data. They are cut into as many whole stacks of each length as they hold.
    weights
        Of each trace.
    lengths
        In intervals.

    Returns
    -------
    Shape (length,). NaN for a length of zero, or of more than there are traces.
    """
    n_traces, n_lags = traces.shape
    result = Coefficients.unknown(len(lengths))
    possible = (lengths > 0) & (lengths <= n_traces)
    if not possible.any():
        return result

    # running[i] is the sum of the first i traces, each less its mean. Any stack is the difference of two such sums.
    # The coefficient does not depend on scale, so no stack is divided by its weights.
    running = np.zeros((n_traces + 1, n_lags))
    np.cumsum((traces - traces.mean(axis=-1, keepdims=True)) * weights[:, None], axis=0, out=running[1:])

    # For speed, the short stacks of all lengths lie along one axis: those of the first length, then of the next.
    n_stacks = n_traces // lengths[possible]  # of each length
    first_stack = np.cumsum(n_stacks) - n_stacks  # of each length, along that axis
    sizes = np.repeat(lengths[possible], n_stacks)  # of each stack, in traces
    places = np.arange(n_stacks.sum()) - np.repeat(first_stack, n_stacks)  # of each stack, among those of its length
    starts = places * sizes
    short = running[starts + sizes] - running[starts]  # h, shape (stack, lag)
    long = running[-1]  # H

    # rho = h.H / sqrt(h.h H.H). The stack of the other traces is H - h, so the same three products serve for it:
    # h.(H - h) = h.H - h.h, and (H - h).(H - h) = H.H - 2 h.H + h.h.
    product = short @ long
    short_energy = np.einsum("ij,ij->i", short, short)
    long_energy = long @ long
    others_energy = np.where(sizes < n_traces, long_energy - 2 * product + short_energy, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        with_all = product / np.sqrt(short_energy * long_energy)
        with_others = (product - short_energy) / np.sqrt(short_energy * others_energy)

    # reduceat works on the stacks of each length in turn.
    result.mean[possible] = np.add.reduceat(with_all, first_stack) / n_stacks
    result.lowest[possible] = np.minimum.reduceat(with_all, first_stack)
    result.highest[possible] = np.maximum.reduceat(with_all, first_stack)
    result.independent[possible] = np.add.reduceat(with_others, first_stack) / n_stacks
    return result


def length_needed(curve: NDArray, lengths: NDArray, level: float) -> float:
    """The length at which a curve first reaches a level, interpolated linearly. NaN if it never does.

    A curve that starts above the level gives its first length. Values that are NaN are passed over.
    """
    known = np.isfinite(curve)
    curve, lengths = curve[known], lengths[known]
    reached = np.flatnonzero(curve >= level)
    if not len(reached):
        return np.nan
    first = reached[0]
    crossing = slice(max(first - 1, 0), first + 1)
    return float(np.interp(level, curve[crossing], lengths[crossing]))
