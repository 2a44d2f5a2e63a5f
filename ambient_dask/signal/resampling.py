"""Zero-phase resampling with a Kaiser-windowed sinc, at any offset and any ratio.

Positions are counted in input samples. docs/methods/records.md gives the filter, under "Resampling".
"""

from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import i0

HALF_WIDTH = 32  # of the filter, in samples at the slower rate
KAISER_BETA = 7.9  # 80 dB; with HALF_WIDTH, the transition is the cutoff +- 0.08 of Nyquist
ANTI_ALIAS = 0.92  # the cutoff at which nothing above the new Nyquist frequency gets through
ON_A_SAMPLE = 1e-4  # of a sample: a smaller shift is not worth a filter
FRAME = 16  # output samples in a row of the matrix product
BATCH_SAMPLES = 2**17  # of input, which stay in the cache between their conversion and their products
EXACT = 2**23  # whole numbers up to twice this are exact in single precision
PHASES = 2048  # sub-sample positions at which `interpolate` tabulates the filter
INTERPOLATED_AT_ONCE = 1024  # output samples, each of which takes a copy of its neighbours


class _FrameFilter(NamedTuple):
    """The filter as a banded matrix: a frame of input times the matrix is a frame of output."""

    matrix: NDArray[np.float32]
    """Shape (input sample, output sample). Each column holds the taps of one output sample."""
    origin: int
    """The input sample at which the first frame starts. It may be negative."""
    hop: int
    """Input samples from the start of one frame to that of the next."""


def resample(
    samples: NDArray, first: float, step: Fraction, count: int, cutoff: float | None = None, offset: float = 0.0
) -> NDArray[np.float32]:
    """Values at the positions ``first + step * arange(count)``, counted in input samples.

    Parameters
    ----------
    samples
        One record without gaps.
    step
        Input samples per output sample.
    cutoff
        As a fraction of the slower Nyquist frequency. By default, low enough to prevent all aliasing.
    offset
        Taken from the samples before single precision could lose the signal under it.
    """
    if step == 1 and abs(first - round(first)) < ON_A_SAMPLE:
        return _extend(samples, round(first), count, offset)
    if cutoff is None:
        cutoff = ANTI_ALIAS if step > 1 else 1.0
    matrix, origin, hop = _frame_filter(first, step, cutoff)
    frame_in, frame_out = matrix.shape

    # For speed, the whole record takes a few matrix products, with one frame in each row. But frames overlap, and
    # the rows of a matrix in BLAS may not. So frames are taken in groups: the k-th frames of all groups lie `stride`
    # samples apart, do not overlap, and are multiplied where they lie, without a copy.
    group_size = ceil(frame_in / hop)
    stride = group_size * hop
    n_groups = ceil(count / (group_size * frame_out))
    result = np.empty((n_groups, group_size, frame_out), np.float32)
    batch = max(32, BATCH_SAMPLES // stride)  # groups
    for start in range(0, n_groups, batch):
        groups = result[start : start + batch]
        # One stride more, into which the last group's frames reach.
        source = _extend(samples, origin + start * stride, (len(groups) + 1) * stride, offset)
        for k in range(group_size):
            rows = source[k * hop :][: len(groups) * stride].reshape(-1, stride)
            np.matmul(rows[:, :frame_in], matrix, out=groups[:, k])
    return result.ravel()[:count]


def single(samples: NDArray, offset: float = 0.0) -> NDArray[np.float32]:
    """The samples less an offset, in single precision. They are not copied if they are that already."""
    if not offset:
        return np.ascontiguousarray(samples, np.float32)
    # The subtraction is done in double precision only where single precision would round the samples first.
    small_counts = samples.dtype.kind == "i" and abs(offset) < EXACT
    precision = np.float32 if samples.dtype == np.float32 or small_counts else np.float64
    result = np.empty(len(samples), np.float32)
    return np.subtract(samples, offset, out=result, dtype=precision, casting="unsafe")


def interpolate(samples: NDArray[np.float32], positions: NDArray[np.float64], step: float) -> NDArray[np.float32]:
    """Values at rising positions that lie about `step` input samples apart. Slower than `resample`."""
    # The whole part of the step is left to `resample`. A step within 0.01 of a whole number counts as that number.
    factor = int(step + 0.01)
    if factor > 1:
        samples = resample(samples, 0.0, Fraction(factor), len(samples) // factor + 1)
        positions = positions / factor
        step = step / factor
    slows_down = step > 1.01
    scale = step if slows_down else 1.0
    cutoff = ANTI_ALIAS if slows_down else 1.0

    # The taps for each of PHASES positions between two samples, shape (phase, tap).
    reach = ceil(HALF_WIDTH * scale)
    fractions = np.arange(PHASES)[:, None] / PHASES
    table = _taps(np.arange(-reach, reach + 1) - fractions, scale, cutoff)

    # Each position is the sample before it, and the nearest of those phases.
    before, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
    extended = _extend(samples, before[0] - reach, before[-1] - before[0] + 2 * reach + 1)
    neighbours = sliding_window_view(extended, 2 * reach + 1)  # row i is centred on sample before[0] + i
    result = np.empty(len(positions), np.float32)
    for start in range(0, len(result), INTERPOLATED_AT_ONCE):
        part = slice(start, start + INTERPOLATED_AT_ONCE)
        result[part] = np.einsum("ij,ij->i", neighbours[before[part] - before[0]], table[phase[part]])
    return result


def _frame_filter(first: float, step: Fraction, cutoff: float) -> _FrameFilter:
    """The filter for outputs at ``first + step * i``, for a frame of at least FRAME of them."""
    scale = max(float(step), 1.0)
    reach = ceil(HALF_WIDTH * scale)

    # With step = p / q, the taps repeat after a cycle of q outputs, which take p inputs.
    cycle_in = step.numerator
    cycle_out = step.denominator
    base = floor(first)
    centres = reach + (first - base) + float(step) * np.arange(cycle_out)  # counted from sample base - reach
    inputs = np.arange(2 * reach + cycle_in + 1)
    cycle = _taps(inputs - centres[:, None], scale, cutoff).T  # shape (input, output)

    n_cycles = ceil(FRAME / cycle_out)
    hop = n_cycles * cycle_in
    matrix = np.zeros((hop + 2 * reach + 1, n_cycles * cycle_out), np.float32)
    for i in range(n_cycles):
        row = i * cycle_in
        column = i * cycle_out
        matrix[row : row + len(cycle), column : column + cycle_out] = cycle

    # Rows of zeros at either end would only cost time.
    used = np.flatnonzero(matrix.any(axis=1))
    return _FrameFilter(matrix[used[0] : used[-1] + 1], origin=base - reach + int(used[0]), hop=hop)


def _taps(distance: NDArray, scale: float, cutoff: float) -> NDArray[np.float32]:
    """Filter taps at distances in input samples, with unit gain at zero frequency along the last axis.

    `scale` is the number of input samples in one sample at the slower rate.
    """
    # h(d) = sinc(c d / s) I0(beta sqrt(1 - (d / (H s))^2)) for |d| < H s, and zero beyond.
    inside = 1 - (distance / (HALF_WIDTH * scale)) ** 2
    kaiser = i0(KAISER_BETA * np.sqrt(np.maximum(inside, 0)))
    taps = np.sinc(distance * cutoff / scale) * kaiser * (inside > 0)
    return (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)


def _extend(samples: NDArray, start: int, count: int, offset: float = 0.0) -> NDArray[np.float32]:
    """``samples[start : start + count] - offset``, continued past both ends with the same value and slope."""
    stop = start + count
    before = max(0, -start)
    after = max(0, stop - len(samples))
    if not before and not after:
        return single(samples[start:stop], offset)
    # Only the samples that are asked for are converted, and those that are mirrored into the padding.
    first = max(0, min(start, len(samples) - after - 1))
    near = single(samples[first : max(stop, before + 1)], offset)
    padded = np.pad(near, (before, after), mode="reflect", reflect_type="odd")  # x(-t) = 2 x(0) - x(t)
    return padded[start + before - first :][:count]
