"""dv/v of a block of correlations against their references (Hadziioannou et al., 2011).

This file picks the traces that can be measured, and hands them to comparison.py in batches. "Method" in
docs/methods/dvv.md lists the steps, and the file of each.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband
from ambient_dask.methods.dvv.comparison import Batch, Comparison, Design, Measurement, Reason
from ambient_dask.methods.dvv.shared_noise import WindowCounts, rest_of_reference
from ambient_dask.signal.traces import TINY, in_batches

BATCH_SAMPLES = 2**15  # traces are taken this many baseband samples at a time, to stay in the cache
LEAST_BATCH = 4  # traces

# A trace that is its own reference has not changed, and that is known exactly.
UNCHANGED = Measurement(
    dvv=np.array(0),
    error=np.array(0),
    coherence=np.array(1),
    lag_shift=np.array(0),
    lag_shift_error=np.array(0),
    reason=np.array(Reason.ACCEPTED),
)


class Mean(NamedTuple):
    """Means of correlations, with the number of windows in each. `ccf` has the shape of `windows`, and then lag."""

    ccf: NDArray
    windows: NDArray

    def as_rows(self) -> "Mean":
        """With the first two axes, pair and component, merged into one."""
        return Mean(
            ccf=self.ccf.reshape(-1, *self.ccf.shape[2:]),
            windows=self.windows.reshape(-1, *self.windows.shape[2:]),
        )


class Source(NamedTuple):
    """The raw or the denoised correlations of a block. Their first axes are (pair, component), or else (row,)."""

    current: Mean
    """The traces to measure, along time."""
    shared: Mean
    """The part of each of them that is also in the reference."""
    reference: Mean
    """Without a time axis."""

    def as_rows(self) -> "Source":
        """With one row for each pair and component."""
        return Source(self.current.as_rows(), self.shared.as_rows(), self.reference.as_rows())


def measure_block(sources: Sequence[Source], coda: NDArray, designs: Sequence[Design]) -> Measurement:
    """Every source in every band: shape (source, technique, band, pair, component, time).

    Parameters
    ----------
    sources
        The raw correlations, and perhaps the denoised ones.
    coda
        The first and the last lag of each pair in seconds, shape (pair, 2).
    designs
        One for each band.
    """
    n_pairs, n_components, n_times = sources[0].current.windows.shape
    leading = (len(sources), len(designs[0].techniques), len(designs))
    result = Measurement.without_data((*leading, n_pairs * n_components, n_times))
    coda_of_rows = np.repeat(coda, n_components, axis=0)
    for source_index, source in enumerate(sources):
        for band_index, design in enumerate(designs):
            result.put(np.s_[source_index, :, band_index], measure(source.as_rows(), coda_of_rows, design))

    # A pair without reference days has no filter either. That is why it has no denoised intervals.
    lacks_reference = result.reason[0] == Reason.EMPTY_REFERENCE
    result.reason[1:, lacks_reference] = Reason.EMPTY_REFERENCE
    return Measurement._make(array.reshape(*leading, n_pairs, n_components, n_times) for array in result)


def measure(source: Source, coda: NDArray, design: Design) -> Measurement:
    """One source in one band: shape (technique, row, time).

    `source` is given by rows, and `coda` holds the first and the last lag of each in seconds, shape (row, 2).
    """
    comparison = _comparison(design)
    current = source.current
    result = Measurement.without_data((len(design.techniques), *current.windows.shape))

    has_data = (current.windows > 0) & ~np.isnan(current.ccf[..., 0])
    has_reference = (source.reference.windows > 0)[:, None]
    result.reason[:, has_data & ~has_reference] = Reason.EMPTY_REFERENCE

    batch_size = max(LEAST_BATCH, BATCH_SAMPLES // comparison.baseband.size)
    for indices in in_batches(np.argwhere(has_data & has_reference), batch_size):
        rows, times = indices.T
        batch = _batch(source, coda, rows, times, comparison.baseband)
        measured = comparison.compare(batch)
        measured.put(batch.windows.is_own_reference & (measured.reason == Reason.ACCEPTED), UNCHANGED)
        # A trace of zeros is as good as none.
        measured.reason[:, ~batch.current.any(axis=1)] = Reason.NO_DATA
        measured.reason[:, ~batch.reference.any(axis=1)] = Reason.EMPTY_REFERENCE
        result.put(np.s_[:, rows, times], measured)
    return result


@lru_cache(maxsize=16)
def _comparison(design: Design) -> Comparison:
    """A worker builds the matrices of a band once, and uses them for all its blocks."""
    return Comparison(design)


def _batch(source: Source, coda: NDArray, rows: NDArray, times: NDArray, baseband: Baseband) -> Batch:
    """The spectra of the traces at these indices, and of their references."""
    windows = WindowCounts(
        current=source.current.windows[rows, times].astype(float),
        reference=source.reference.windows[rows].astype(float),
        shared=source.shared.windows[rows, times].astype(float),
    )
    current = baseband.spectra(source.current.ccf[rows, times])
    # Each reference is transformed once, however many of its days are in the batch.
    distinct_rows, position = np.unique(rows, return_inverse=True)
    reference = baseband.spectra(source.reference.ccf[distinct_rows])[position]

    # The shared part is the trace itself or has no weight, except in a moving stack that straddles an end of the
    # reference. Only that needs another transform.
    shared = current.copy()
    straddles = (windows.shared > 0) & (windows.shared < windows.current)
    if straddles.any():
        shared[straddles] = baseband.spectra(source.shared.ccf[rows[straddles], times[straddles]])
    rest = rest_of_reference(reference, shared, windows.share)

    # The errors take fourth powers of the amplitude. Whatever the units, those must stay within single precision.
    scale = 1 / np.maximum(np.abs(reference).sum(axis=1, keepdims=True), TINY)
    return Batch(
        current=current * scale,
        reference=reference * scale,
        rest=rest * scale,
        windows=windows,
        coda=coda[rows],
    )
