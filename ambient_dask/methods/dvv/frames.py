"""Short-time spectra of baseband signals: the windows of MWCS, and the cells in which noise is measured."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband
from ambient_dask.signal.traces import Signals

LEAST_COVERAGE = 1e-6  # added to a coverage before dividing by it, for the frames outside the coda


@dataclass(frozen=True, eq=False)
class Frames:
    """Sliding windows with a sine taper, placed alike on both sides of zero lag."""

    samples: NDArray[np.intp]
    """The indices of each frame's samples, shape (frame, length)."""
    transform: Signals
    """The taper and the orthonormal DFT as one matrix, shape (length, frequency)."""
    squared_tapers: NDArray[np.float32]
    """Shape (time, frame). At 50 % overlap they add up to one at each time."""
    angular: NDArray[np.float32]
    """The frequencies in rad/s."""

    @classmethod
    def over(cls, baseband: Baseband, length: int, hop: int, reach: float) -> "Frames":
        """Frames of an even `length`, every `hop` samples, out to lags of `reach` seconds."""
        per_side = ceil(reach / baseband.step / hop)
        centres = baseband.size // 2 + hop * np.arange(-per_side, per_side + 1)
        samples = np.clip(centres[:, None] + np.arange(length) - length // 2, 0, baseband.size - 1)

        taper = np.sin(np.pi * np.arange(length) / length)
        frame = np.arange(len(centres))[:, None]
        squared_tapers = np.zeros((baseband.size, len(centres)), np.float32)
        squared_tapers[samples, frame] = taper**2

        # Frames are short, so one matrix product tapers and transforms all of them at once.
        transform = scipy.fft.fft(np.diag(taper), norm="ortho").astype(np.complex64)
        return cls(samples, transform, squared_tapers, baseband.angular(length))

    @property
    def length(self) -> int:
        """The samples in a frame."""
        return len(self.transform)

    def spectra(self, signals: Signals) -> Signals:
        """The spectrum of each frame, shape (trace, frame, frequency), from signals of shape (trace, time)."""
        pieces = signals.take(self.samples.ravel(), axis=1).reshape(-1, self.length)
        return (pieces @ self.transform).reshape(len(signals), *self.samples.shape)

    def coverage(self, weight: NDArray[np.float32]) -> NDArray[np.float32]:
        """The mean of a weight, shape (trace, time), under each squared taper. Shape (trace, frame)."""
        # A squared sine taper sums to half its length.
        return weight @ self.squared_tapers * np.float32(2 / self.length)
