"""The peak of the envelope of a complex signal, between its samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.traces import TINY


class Summit(NamedTuple):
    """A signal at the top of its envelope, each field of shape (peak,). Angles are in radians, of e^(+i omega t)."""

    found: NDArray[np.bool_]
    """Whether the middle sample is the highest. If not, the other fields describe that sample."""
    offset: NDArray[np.float64]
    """The position of the peak, in samples after the middle one."""
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    advance: NDArray[np.float64]
    """The instantaneous frequency, in radians per sample."""
    chirp: NDArray[np.float64]
    """The phase that a Gaussian band-pass adds to a wave that is dispersed like this one."""


def summit(samples: NDArray[np.complexfloating], advance: float) -> Summit:
    """Interpolate a complex signal s to the peak of its envelope.

    The complex logarithm is taken as a parabola in the offset x from the middle sample,

        ln s(x) = ln s(0) + i advance x + slope x + curvature x^2 / 2,

    which is exact for a Gaussian chirp. Its real part is the logarithm of the envelope, and its imaginary part is the
    phase. See "The peak between samples" in docs/methods/dispersion.md.

    Parameters
    ----------
    samples
        Three samples around each peak, shape (peak, 3).
    advance
        A guess, good to half a cycle, at how far the phase turns in one sample, in radians.
    """
    middle_amplitude = np.abs(samples[:, 1]).astype(float)
    scale = np.where(middle_amplitude > 0, middle_amplitude, 1)
    values = samples / scale[:, None] + TINY

    # The two differences of ln s. With the guessed advance taken out, their phases do not wrap.
    ratios = values[:, 1:] / values[:, :-1] * np.exp(-1j * advance)
    differences = np.log(np.abs(ratios)) + 1j * np.angle(ratios)
    before, after = differences.T
    slope = (after + before) / 2
    curvature = after - before

    # The envelope peaks where the real part of d(ln s)/dx vanishes.
    found = (before.real >= 0) & (after.real <= 0)
    offset = np.where(found, slope.real / np.maximum(-curvature.real, TINY), 0)
    change = offset * (slope + offset * curvature / 2)
    slope_at_peak = slope + offset * curvature

    return Summit(
        found=found,
        offset=offset,
        amplitude=middle_amplitude * np.exp(change.real),
        phase=np.angle(values[:, 1]) + advance * offset + change.imag,
        advance=advance + slope_at_peak.imag,
        # The transform of a complex Gaussian spectrum carries the factor sqrt(-curvature).
        chirp=np.where(found, np.angle(-curvature) / 2, 0),
    )
