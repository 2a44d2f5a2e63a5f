"""The coarse search for a stretch and a shift at once, which starts both techniques on the right cycle.

Within a short piece p of the coda, at lag t_p, a stretch is nearly a constant delay. So with the cross-spectrum C_p of
the current trace and that piece of the reference, their correlation along the line (a, s) of delay_line.py is

    S(a, s) = Re sum over w of [ sum over p of C_p(w) exp(-i w a t_p / L) ] exp(i w s).

The two sums are matrix products whose matrices serve all pairs. A bank of stretched references would have to be made
anew for each pair, which a run with one day in a block could not afford. See "The coarse search" in
docs/methods/dvv.md.
"""

from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband, evenness
from ambient_dask.signal.traces import Signals, phasor

GRID_PHASE = 1.0  # radians between trials at the top of the band and the end of the coda: six trials to a cycle
PIECE_PHASE = 1.5  # radians by which the largest stretch turns the carrier from one end of a piece to the other
SHORTEST_PIECE = 2  # samples
LONGEST_PIECE = 32
EVEN = 0.9999  # the `evenness` from which a trace is taken for an autocorrelation


class DelaySearch:
    """Correlates a coda with its reference along a grid of trial lines.

    Parameters
    ----------
    baseband
        On which the signals are given.
    top
        The upper edge of the band, in Hz.
    reach
        L, the latest lag of any coda, in seconds.
    max_dvv, max_shift
        The search runs from minus to plus these: a fraction, and seconds.

    Attributes
    ----------
    advances, shifts
        The trials, in seconds. Zero is in the middle of each.
    spacing
        The most by which neighbouring trials differ, in seconds.
    """

    def __init__(self, baseband: Baseband, top: float, reach: float, max_dvv: float, max_shift: float) -> None:
        self.spacing = GRID_PHASE / (2 * np.pi * top)
        self.advances = _trials(max_dvv * reach, self.spacing)
        self.shifts = _trials(max_shift, self.spacing)

        # The pieces of the reference lie end to end. Those of the current trace are longer by the largest delay at
        # each end, so that the circular correlation of the two does not wrap around.
        phase_per_sample = max_dvv * baseband.carrier * baseband.step
        length = int(np.clip(PIECE_PHASE / phase_per_sample, SHORTEST_PIECE, LONGEST_PIECE))
        margin = ceil((max_dvv * reach + max_shift) / baseband.step) + 2
        n_fft = scipy.fft.next_fast_len(length + 2 * margin)
        per_side = ceil(reach / baseband.step / length)
        starts = length * np.arange(-per_side, per_side + 1)
        within = np.arange(n_fft) - margin
        self.samples = np.clip(baseband.size // 2 + starts[:, None] + within, 0, baseband.size - 1)
        self.in_piece = ((within >= 0) & (within < length)).astype(np.float32)

        # exp(-i w a t_p / L), shape (frequency, piece, advance).
        angular = baseband.angular(n_fft)
        centres = (starts + (length - 1) / 2) * baseband.step
        self.stretching = phasor(-angular[:, None, None] * centres[:, None] / reach * self.advances)

        # exp(i w s). Only the real part of the last sum is wanted, and Re(y z) = Re y Re z - Im y Im z takes half the
        # work of a complex product. So these two rows alternate, like the parts of a complex array in memory.
        shifting = phasor(angular[:, None] * self.shifts)
        self.shifting = np.stack([shifting.real, -shifting.imag], axis=1).reshape(2 * n_fft, -1)

    def surface(self, current: Signals, reference: Signals) -> NDArray[np.float32]:
        """S, not normalised, shape (trace, advance, shift).

        The signals have the shape (trace, time), and are zero outside the coda.
        """
        # C_p(w), shape (trace, piece, frequency).
        cross = scipy.fft.fft(current.take(self.samples, axis=1), overwrite_x=True)
        reference_pieces = reference.take(self.samples, axis=1) * self.in_piece
        cross *= scipy.fft.fft(reference_pieces, overwrite_x=True).conj()

        # The sum over pieces, shape (frequency, trace, advance).
        summed = np.ascontiguousarray(cross.transpose(2, 0, 1)) @ self.stretching
        # The sum over frequencies, from real and imaginary parts of shape (trace * advance, 2 * frequency).
        by_trial = summed.reshape(len(summed), -1).T
        parts = np.ascontiguousarray(by_trial).view(np.float32)
        surface = (parts @ self.shifting).reshape(len(current), len(self.advances), -1)

        # No clock error shifts an autocorrelation, so there only the shift of zero is a candidate.
        is_autocorrelation = (evenness(current) > EVEN) & (evenness(reference) > EVEN)
        if is_autocorrelation.any():
            is_zero_shift = np.arange(len(self.shifts)) == len(self.shifts) // 2
            surface[is_autocorrelation] *= is_zero_shift
        return surface

    def best(self, surface: NDArray[np.float32]) -> NDArray[np.float64]:
        """The advance and the shift at the maximum of each `surface`, in seconds: shape (trace, 2)."""
        highest = surface.reshape(len(surface), -1).argmax(axis=1)
        advance_index, shift_index = np.unravel_index(highest, surface.shape[1:])
        return np.column_stack([self.advances[advance_index], self.shifts[shift_index]]).astype(float)


def _trials(limit: float, spacing: float) -> NDArray[np.float32]:
    """An odd number of values from -`limit` to `limit`, no more than `spacing` apart."""
    return np.linspace(-limit, limit, 2 * ceil(limit / spacing) + 1, dtype=np.float32)
