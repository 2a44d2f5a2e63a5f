"""Zero-phase resampling with a Kaiser-windowed sinc, at any offset and any ratio."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import i0

HALF_WIDTH = 32  # of the filter, in samples at the slower rate
KAISER_BETA = 7.9  # 80 dB; with HALF_WIDTH, the transition is the cutoff +- 0.08 of Nyquist
ANTI_ALIAS = 0.92  # the cutoff at which nothing above the new Nyquist frequency gets through
FRAME = 16  # output samples in a row of the matrix product
BATCH_SAMPLES = 2**17  # of input, which stay in the cache between their conversion and their products
EXACT = 2**23  # whole numbers up to twice this are exact in single precision
PHASES = 2048  # sub-sample positions at which `interpolate` tabulates the filter


def resample(
    samples: NDArray, first: float, step: Fraction, count: int, cutoff: float | None = None, offset: float = 0.0
) -> NDArray[np.float32]:
    """Values at the positions ``first + step * arange(count)``, counted in input samples.

    The filter is laid out as a banded matrix that turns one frame of input into one frame of output, so
    that the whole record takes a few matrix products.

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
    if step == 1 and abs(first - round(first)) < 1e-4:
        return _extend(samples, round(first), count, offset)
    if cutoff is None:
        cutoff = ANTI_ALIAS if step > 1 else 1.0
    scale = max(float(step), 1.0)
    reach = int(np.ceil(HALF_WIDTH * scale))
    repeats = -(-FRAME // step.denominator)
    hop, outputs = step.numerator * repeats, step.denominator * repeats

    base = int(np.floor(first))
    centres = reach + (first - base) + float(step) * np.arange(step.denominator)
    phases = _weights(np.arange(2 * reach + step.numerator + 1) - centres[:, None], scale, cutoff).T
    matrix = np.zeros((hop + 2 * reach + 1, outputs), np.float32)
    for repeat in range(repeats):
        row, column = repeat * step.numerator, repeat * step.denominator
        matrix[row : row + len(phases), column : column + step.denominator] = phases

    used = np.flatnonzero(matrix.any(axis=1))
    matrix, origin = matrix[used[0] : used[-1] + 1], base - reach + int(used[0])

    # Frames overlap, which BLAS does not allow. Every `apart`-th does not, so those are multiplied where they lie.
    apart = -(-len(matrix) // hop)
    stride = apart * hop
    result = np.empty((-(-count // (apart * outputs)), apart, outputs), np.float32)
    batch = max(32, BATCH_SAMPLES // stride)
    for start in range(0, len(result), batch):
        part = result[start : start + batch]
        own = _extend(samples, origin + start * stride, (len(part) + 1) * stride, offset)
        for frame in range(apart):
            frames = own[frame * hop :][: len(part) * stride].reshape(-1, stride)
            np.matmul(frames[:, : len(matrix)], matrix, out=part[:, frame])
    return result.ravel()[:count]


def single(samples: NDArray, offset: float = 0.0) -> NDArray[np.float32]:
    """The samples less an offset, in single precision. They are not copied if they are that already."""
    if not offset:
        return np.ascontiguousarray(samples, np.float32)
    exact = samples.dtype == np.float32 or (samples.dtype.kind == "i" and abs(offset) < EXACT)
    result = np.empty(len(samples), np.float32)
    return np.subtract(samples, offset, out=result, dtype=np.float32 if exact else np.float64, casting="unsafe")


def interpolate(samples: NDArray[np.float32], positions: NDArray[np.float64], step: float) -> NDArray[np.float32]:
    """Values at rising positions that lie about `step` input samples apart. Slower than `resample`."""
    if (factor := int(step + 0.01)) > 1:
        samples = resample(samples, 0.0, Fraction(factor), len(samples) // factor + 1)
        positions, step = positions / factor, step / factor
    scale, cutoff = (step, ANTI_ALIAS) if step > 1.01 else (1.0, 1.0)
    reach = int(np.ceil(HALF_WIDTH * scale))
    table = _weights(np.arange(-reach, reach + 1) - np.arange(PHASES)[:, None] / PHASES, scale, cutoff)
    whole, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
    extended = _extend(samples, whole[0] - reach, whole[-1] - whole[0] + 2 * reach + 1)
    neighbours = sliding_window_view(extended, 2 * reach + 1)
    result = np.empty(len(positions), np.float32)
    for start in range(0, len(result), 1024):
        part = slice(start, start + 1024)
        result[part] = np.einsum("ij,ij->i", neighbours[whole[part] - whole[0]], table[phase[part]])
    return result


def _weights(distance: NDArray, scale: float, cutoff: float) -> NDArray[np.float32]:
    """Filter taps at distances in input samples, with unit gain at zero frequency along the last axis."""
    inside = 1 - (distance / (HALF_WIDTH * scale)) ** 2
    taps = np.sinc(distance * cutoff / scale) * i0(KAISER_BETA * np.sqrt(np.maximum(inside, 0))) * (inside > 0)
    return (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)


def _extend(samples: NDArray, start: int, count: int, offset: float = 0.0) -> NDArray[np.float32]:
    """``samples[start : start + count] - offset``, continued past both ends with the same value and slope."""
    before, after = max(0, -start), max(0, start + count - len(samples))
    if not before and not after:
        return single(samples[start : start + count], offset)
    first = max(0, min(start, len(samples) - after - 1))
    near = single(samples[first : max(start + count, before + 1)], offset)
    return np.pad(near, (before, after), mode="reflect", reflect_type="odd")[start + before - first :][:count]
