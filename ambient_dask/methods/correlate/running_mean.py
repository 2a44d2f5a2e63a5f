"""A running mean that is quick in single precision, and stays exact beside values of any size."""

import numpy as np
from numpy.typing import NDArray


def running_mean(values: NDArray[np.float32], half_width: int) -> NDArray[np.float32]:
    """The mean of each value and of `half_width` on either side, along the last axis, mirrored at the ends.

    The usual difference of two cumulative sums would lose small values that follow a large one, such as the noise
    after an earthquake. Here nothing is subtracted. Sums of 2, 4, 8 and so on neighbours are each made from the one
    before, and the binary digits of the width say which are added: 11 = 1 + 2 + 8.
    """
    width = 2 * half_width + 1
    padded = _mirrored(values, half_width)

    # For speed, all rows are taken as one. What is summed across the end of a row is cut off at the end.
    span = 1
    span_sums = padded.reshape(-1)  # element i is the sum of the `span` values from i on
    result = span_sums.copy()  # the width is odd, so it always holds the span of 1
    total = result[: len(result) - 2 * half_width]
    n_added = 1
    while 2 * span <= width:
        span_sums = span_sums[:-span] + span_sums[span:]
        span *= 2
        if width & span:
            total += span_sums[n_added : n_added + len(total)]
            n_added += span
    total *= 1 / width
    return result.reshape(padded.shape)[..., : values.shape[-1]]


def _mirrored(values: NDArray[np.float32], margin: int) -> NDArray[np.float32]:
    """The values with `margin` more at each end of the last axis, mirrored about the first and the last."""
    n = values.shape[-1]
    padded = np.empty((*values.shape[:-1], n + 2 * margin), np.float32)
    padded[..., margin : margin + n] = values

    # Mirrored at both ends, the series is even and periodic. This holds for a margin longer than the series too.
    outside = np.r_[-margin:0, n : n + margin]
    period = max(2 * n - 2, 1)
    inside = np.minimum(outside % period, -outside % period)
    padded[..., outside + margin] = values[..., inside]
    return padded
