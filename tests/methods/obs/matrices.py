"""Cross-spectral matrices that are known exactly, free of the scatter of an estimate."""

import numpy as np

from ambient_dask.methods.obs.tilt_compliance import Limits

N_BINS = 60


def exact_matrix(vertical, first, second, pressure):
    """The matrix of four channels that are sums of independent sources of unit power.

    Each argument lists a channel's gain from each source: a number, or one for each frequency.
    """
    channels = vertical, first, second, pressure
    gains = np.zeros((N_BINS, 4, max(map(len, channels))), complex)
    for channel, from_sources in enumerate(channels):
        for source, gain in enumerate(from_sources):
            gains[:, channel, source] = gain
    return gains @ gains.conj().mT


def limits(tilt=N_BINS, compliance=N_BINS, min_coherence=0.5, windows=10**9):
    """Each correction is allowed from the fourth bin up to the given one. So many windows leave nothing to chance."""
    bins = np.arange(N_BINS)
    return Limits(
        tilt=((bins >= 3) & (bins < tilt)).astype(float),
        compliance=((bins >= 3) & (bins < compliance)).astype(float),
        min_coherence=min_coherence,
        windows=windows,
    )
