"""Where the correction spoils the vertical, by copying a transient from a horizontal or the gauge into it."""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.obs.transfer import Real, ratio, smooth
from ambient_dask.signal.gaps import fill
from ambient_dask.signal.tapers import ramp

Mask = NDArray[np.bool_]

SKIRT = 0.002  # Hz on each side of a band's edge; steeper filters would ring, and widen the masks
LOW_BANDS = ((SKIRT, 0.01), (0.01, 0.05), (0.05, 0.1))  # Hz, in which transients are sought
TOP_BAND = (0.1, 0.2)  # Hz, likewise. It grows to reach the highest frequency that is corrected.
CYCLES = 8  # bandwidth times duration of the short running mean, so that its power scatters alike in every band
LONGER = 5  # the long running mean, in short ones
SHORT_LIMIT = 1.5  # corrected over raw rms in the short running mean, above which a span is masked
LONG_LIMIT = 1.2  # likewise in the long one, which scatters less
MARGIN = 200  # s masked on each side of a gap or a transient


def find_transients(raw: Real, corrected: Real, ignored: Mask, rate: float, highest_cutoff: float) -> Mask:
    """Where the correction has made the vertical louder in some band, with a margin.

    Parameters
    ----------
    raw, corrected
        The vertical, shape (sample,).
    ignored
        The samples that are lost already.
    rate, highest_cutoff
        In Hz: of the samples, and up to which they were corrected.
    """
    # The cosine transform mirrors the ends, so that the two ends of a day do not meet.
    traces = np.array([fill(np.where(ignored, np.nan, trace)) for trace in (raw, corrected)])
    # Single precision is faster. At unit variance its squares neither underflow nor overflow, whatever the units.
    spectra = scipy.fft.dct(ratio(traces, traces.std()).astype(np.float32))

    top_band = (TOP_BAND[0], max(TOP_BAND[1], highest_cutoff))
    powers = []  # for each band, of the raw and the corrected vertical: shape (2, sample)
    widths = []  # for each band, the samples in the short running mean
    for low, high in (*LOW_BANDS, top_band):
        passed = scipy.fft.idct(spectra * _band_weights(len(raw), rate, low, high))
        powers.append(passed**2)
        widths.append(max(1, round(CYCLES * rate / (high - low))))

    counted = ~ignored
    sharp = np.zeros_like(ignored)
    for power, width in zip(powers, widths, strict=True):
        raw_power, corrected_power = smooth(power * counted, width)
        # A lull in the raw record is no reason to mask, so its power counts as at least its long mean.
        usual_power = smooth(power[0] * counted, width * LONGER)
        sharp |= corrected_power > SHORT_LIMIT**2 * np.maximum(raw_power, usual_power)
    sharp = with_margin(sharp & counted, rate)

    # The long mean is over what the short one has left, so that one sharp transient does not cost a long span.
    counted &= ~sharp
    lasting = np.zeros_like(ignored)
    for power, width in zip(powers, widths, strict=True):
        raw_power, corrected_power = smooth(power * counted, width * LONGER)
        # The rounding of a running mean can make it slightly negative.
        lasting |= corrected_power > LONG_LIMIT**2 * np.maximum(raw_power, 0)
    return sharp | with_margin(lasting & counted, rate)


def with_margin(mask: Mask, rate: float) -> Mask:
    """The mask, widened by `MARGIN` on both sides of each span. It is sampled at `rate` Hz."""
    from scipy.ndimage import maximum_filter1d  # imported at first use, to keep the start of a run short

    if not mask.any():
        return mask
    return maximum_filter1d(mask, 2 * round(MARGIN * rate) + 1)


@lru_cache(maxsize=16)  # every station-day asks for the same few
def _band_weights(n_samples: int, rate: float, low: float, high: float) -> NDArray[np.float32]:
    """Weights of the coefficients of a cosine transform that pass the band from `low` to `high` Hz."""
    frequencies = np.arange(n_samples) * rate / (2 * n_samples)
    high_pass = ramp(frequencies, zero=low - SKIRT, one=low + SKIRT)
    low_pass = ramp(frequencies, zero=high + SKIRT, one=high - SKIRT)
    return high_pass * low_pass
