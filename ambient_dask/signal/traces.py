"""Small operations on arrays of traces, shape (..., sample), that many kernels share."""

import numpy as np
from numpy.typing import NDArray

Signals = NDArray[np.complex64]

TINY = np.float32(1e-30)  # added to a divisor, so that 0 / 0 gives 0


def has_data(traces: NDArray) -> NDArray[np.bool_]:
    """Whether each trace is finite and not all zero."""
    peak = np.abs(traces).max(axis=-1)
    return np.isfinite(peak) & (peak > 0)


def in_batches(indices: NDArray[np.intp], size: int) -> list[NDArray[np.intp]]:
    """The indices in batches of `size`, the last perhaps shorter. Small batches stay in the processor's cache."""
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def phasor(angle: NDArray) -> Signals:
    """exp(i angle) of radians in single precision, several times faster than NumPy's complex exponential."""
    angle = angle.astype(np.float32, copy=False)
    result = np.empty(angle.shape, np.complex64)
    result.real = np.cos(angle)
    result.imag = np.sin(angle)
    return result


def power(signals: NDArray) -> NDArray:
    """The squared modulus."""
    return np.square(np.abs(signals))


def inner(first: Signals, second: Signals) -> NDArray[np.float32]:
    """The real part of the sum of conj(first) second, along the last axis."""
    # Re(conj(a) b) = Re a Re b + Im a Im b: a real dot product of the two arrays, read as floats.
    return np.einsum("...t,...t->...", first.view(np.float32), second.view(np.float32))
