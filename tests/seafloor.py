"""Plain measurements and inputs for the tests and the benchmark of the ocean-bottom correction."""

import numpy as np
import scipy.signal

from ambient_dask.synthetic.seafloor import SeaFloor

BANDS = ((0.01, 0.05), (0.05, 0.1), (0.1, 0.2))
RATE = 0.5  # Hz, of synthetic stations


def reductions(before, after, rate, bands=BANDS):
    """rms before / rms after, shape (band, segment), of the 2000 s segments in which `after` has no NaN."""
    length = round(2000 * rate)
    count = len(after) // length
    has_data = np.isfinite(after)
    whole = has_data[: count * length].reshape(count, length).all(axis=1)
    # Both traces get a line across the same gaps, so that the filter can pass over them.
    samples = np.arange(len(after))
    traces = [np.interp(samples, samples[has_data], trace[has_data]) for trace in (before, after)]
    ratios = []
    for band in bands:
        butterworth = scipy.signal.butter(4, band, "bandpass", fs=rate, output="sos")
        passed = scipy.signal.sosfiltfilt(butterworth, traces)
        segments = passed[:, : count * length].reshape(2, count, length)
        rms_before, rms_after = segments[:, whole].std(axis=-1)
        ratios.append(rms_before / rms_after)
    return np.array(ratios)


def station_day(seed=0, **site):
    """Z, N, E and P of a synthetic station, and the white motion of the ground under its vertical."""
    ground = np.random.default_rng([seed, 1]).standard_normal((3, round(86400 * RATE)), np.float32)
    return SeaFloor(**site).record(ground, RATE, seed), ground[0]
