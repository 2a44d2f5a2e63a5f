"""Small operations on arrays of traces, shape (..., sample), that many kernels share."""

import numpy as np
from numpy.typing import NDArray

Signals = NDArray[np.complex64]

TINY = np.float32(1e-30)  # added to a divisor, so that nothing over nothing is zero


def has_data(traces: NDArray) -> NDArray[np.bool_]:
    """Whether each trace is finite and not all zero."""
    peak = np.abs(traces).max(axis=-1)
    return np.isfinite(peak) & (peak > 0)


def in_batches(indices: NDArray[np.intp], size: int) -> list[NDArray[np.intp]]:
    """Runs of `size` indices along the first axis, and a shorter last one. A kernel takes them to stay in the cache."""
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def phasor(angle: NDArray) -> Signals:
    """exp(i angle), several times faster than NumPy's complex exponential."""
    angle = angle.astype(np.float32, copy=False)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def power(signals: NDArray) -> NDArray:
    """The squared modulus."""
    return np.square(np.abs(signals))


def inner(first: Signals, second: Signals) -> NDArray[np.float32]:
    """The real part of the sum of conj(first) second, along the last axis."""
    return np.einsum("...t,...t->...", first.view(np.float32), second.view(np.float32))
