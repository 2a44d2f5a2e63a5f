"""The peak of the envelope of a complex signal, between its samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.traces import TINY


class Summit(NamedTuple):
    """A signal at the top of its envelope. Angles are in radians, of e^(+i omega t)."""

    found: NDArray[np.bool_]
    """Whether the middle sample is the highest. If not, the rest describes that sample."""
    offset: NDArray[np.float64]
    """In samples after the middle one."""
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    advance: NDArray[np.float64]
    """Of the phase in one sample."""
    chirp: NDArray[np.float64]
    """What a Gaussian band adds to the phase of a wave that is dispersed like this one."""


def summit(samples: NDArray[np.complexfloating], advance: float) -> Summit:
    """From three samples around each peak, shape (peak, 3).

    The logarithm of the signal is taken as a parabola, which is exact for a Gaussian chirp. `advance` is a guess, good
    to half a cycle, at how far the phase turns in one sample.
    """
    scale = np.abs(samples[:, 1]).astype(float)
    values = samples / np.where(scale > 0, scale, 1)[:, None] + TINY
    ratios = values[:, 1:] / values[:, :-1] * np.exp(-1j * advance)
    before, after = (np.log(np.abs(ratios)) + 1j * np.angle(ratios)).T
    slope, curvature = (after + before) / 2, after - before
    found = (before.real >= 0) & (after.real <= 0)
    offset = np.where(found, slope.real / np.maximum(-curvature.real, TINY), 0)
    rise = offset * (slope + offset * curvature / 2)
    return Summit(
        found,
        offset,
        amplitude=scale * np.exp(rise.real),
        phase=np.angle(values[:, 1]) + advance * offset + rise.imag,
        advance=advance + (slope + offset * curvature).imag,
        chirp=np.where(found, np.angle(-curvature) / 2, 0),
    )
