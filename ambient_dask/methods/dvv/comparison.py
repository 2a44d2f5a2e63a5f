"""A batch of codas against their references, in one band: the search, the fits, the errors and the rejections."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv import mwcs, stretching
from ambient_dask.methods.dvv.baseband import OVERSAMPLING, Baseband
from ambient_dask.methods.dvv.delay_line import ADVANCE, SHIFT, Fit, LineFitter, LineModel, Template
from ambient_dask.methods.dvv.delay_search import DelaySearch
from ambient_dask.methods.dvv.errors import CALIBRATION, peak_of, skipped_cycle_variance, weaver_error
from ambient_dask.methods.dvv.frames import Frames
from ambient_dask.methods.dvv.shared_noise import WindowCounts, line_of_reference
from ambient_dask.signal.traces import Signals

CELL = 16  # baseband samples in a cell of the residual, and so the number of frequencies in it
LEAST_ERROR = 1e-8  # of dv/v: about what single precision resolves


class Reason(IntEnum):
    """Why a value is there or not."""

    NO_DATA = 0
    ACCEPTED = 1
    EMPTY_REFERENCE = 2
    EDGE_OF_SEARCH = 3
    INCOHERENT = 4


@dataclass(frozen=True, kw_only=True)
class Design:
    """How to measure in one band, in seconds and Hz. Fields that are named after a key of [dvv] hold its value."""

    rate: float
    """The sampling rate of the correlations."""
    n_lags: int
    band: tuple[float, float]
    reach: float
    """The latest lag of any coda."""
    techniques: tuple[str, ...]
    sides: str
    max_dvv: float
    max_shift: float
    mwcs_window: float
    mwcs_step: float
    min_coherence: float = 0
    weaver: bool = False
    """Whether the error of dv/v is `weaver_error`, and not the one from the residual."""


class Measurement(NamedTuple):
    """Arrays of one shape, named like the variables of dvv.zarr."""

    dvv: NDArray
    """-dt/t as a fraction, positive for a faster medium."""
    error: NDArray
    coherence: NDArray
    lag_shift: NDArray
    """In seconds, positive for later lags."""
    lag_shift_error: NDArray
    reason: NDArray

    @classmethod
    def without_data(cls, shape: tuple[int, ...]) -> "Measurement":
        """NaN everywhere, with the reason `NO_DATA`."""
        numbers = {name: np.full(shape, np.nan, np.float32) for name in cls._fields if name != "reason"}
        return cls(**numbers, reason=np.full(shape, Reason.NO_DATA, np.uint8))

    def put(self, where: Any, values: "Measurement") -> None:
        """Set the index `where` of each array."""
        for array, part in zip(self, values, strict=True):
            array[where] = part


class Batch(NamedTuple):
    """The traces to compare. The first three fields are `Baseband.spectra`, of shape (trace, frequency)."""

    current: Signals
    reference: Signals
    rest: Signals
    """The reference without the windows that are also in the current trace."""
    windows: WindowCounts
    coda: NDArray
    """The first and the last lag in seconds, shape (trace, 2)."""


class Comparison:
    """Compares codas with their references by each technique of a `Design`. Its matrices serve all pairs and days."""

    def __init__(self, design: Design) -> None:
        self.design = design
        reach = design.reach
        longest_delay = design.max_dvv * reach + design.max_shift
        self.baseband = Baseband(design.rate, design.n_lags, design.band, reach, margin=longest_delay)
        self.search = DelaySearch(self.baseband, design.band[1], reach, design.max_dvv, design.max_shift)
        self.model = LineModel(self.baseband, reach, fits_shift=design.max_shift > 0)
        self.cells = Frames.over(self.baseband, length=CELL, hop=CELL // 2, reach=reach)

        # An MWCS window has an even number of baseband samples, and at least four.
        length = 2 * max(2, round(design.mwcs_window / self.baseband.step / 2))
        hop = max(1, round(design.mwcs_step / self.baseband.step))
        self.mwcs_windows = Frames.over(self.baseband, length=length, hop=hop, reach=reach)
        by_mwcs = partial(mwcs.normal_equations, windows=self.mwcs_windows)
        self.fitters = {
            "stretching": LineFitter(self.model, stretching.normal_equations, longest_step=self.search.spacing),
            "mwcs": LineFitter(self.model, by_mwcs, longest_step=self.search.spacing),
        }

    def compare(self, batch: Batch) -> Measurement:
        """The measurements of a batch, shape (technique, trace)."""
        design = self.design
        weight = coda_weight(self.baseband.times, batch.coda, design.band, design.sides)
        template = Template.from_spectra(self.baseband, batch.rest, weight)
        current = self.baseband.oversampled(batch.current)

        # One search starts both techniques. Each trace takes the root of the coda window, so that the product has it.
        root = np.sqrt(weight)
        surface = self.search.surface(current[:, ::OVERSAMPLING] * root, template.signal * root)
        start = self.search.best(surface)

        # Only the traces that share windows with their reference need the whole of it.
        share = batch.windows.share
        sharing = np.flatnonzero(share)
        references = self.baseband.oversampled(batch.reference[sharing]) if len(sharing) else None

        result = Measurement.without_data((len(design.techniques), len(start)))
        for index, technique in enumerate(design.techniques):
            fitter = self.fitters[technique]
            fit = fitter.fit(current, template, start)

            peak = peak_of(fit, template, self.model, self.cells)
            variance = peak.variance * CALIBRATION[technique] ** 2 * batch.windows.variance_ratio[:, None]
            variance += skipped_cycle_variance(self.search, surface, fit.line, peak)
            reason = self._reason(fit, variance)

            # So far the line is that against the rest of the reference. Make it that against the whole.
            if references is not None:
                fit.line[sharing] -= line_of_reference(
                    fitter, references, template.take(sharing), fit.take(sharing), share[sharing]
                )
            result.put(index, self._measurement(fit, variance, reason, batch.coda))
        return result

    def _reason(self, fit: Fit, variance: NDArray) -> NDArray:
        """The `Reason` of each trace."""
        design = self.design
        limits = [design.max_dvv * design.reach, design.max_shift]
        beyond_search = (np.abs(fit.line) > limits).any(axis=1)
        no_peak = np.isnan(variance[:, ADVANCE])
        incoherent = no_peak | (fit.coherence <= design.min_coherence)
        return np.select([beyond_search, incoherent], [Reason.EDGE_OF_SEARCH, Reason.INCOHERENT], Reason.ACCEPTED)

    def _measurement(self, fit: Fit, variance: NDArray, reason: NDArray, coda: NDArray) -> Measurement:
        """Lines and their variances as dv/v, the shift and their errors. Rejected traces keep only their coherence."""
        design = self.design
        if design.weaver:
            low, high = design.band
            error = weaver_error(
                fit.coherence,
                angular=np.pi * (low + high),
                period=1 / (np.pi * (high - low)),
                first=coda[:, 0],
                last=coda[:, 1],
            )
        else:
            # An error says no more by being wider than the search.
            error = np.minimum(np.sqrt(variance[:, ADVANCE]) / design.reach, design.max_dvv)

        accepted = reason == Reason.ACCEPTED
        return Measurement(
            dvv=np.where(accepted, fit.line[:, ADVANCE] / design.reach, np.nan),
            error=np.where(accepted, np.maximum(error, LEAST_ERROR), np.nan),
            # A coherence of exactly zero comes from a coda without energy, and one above 1 from rounding.
            coherence=np.where(fit.coherence == 0, np.nan, np.minimum(fit.coherence, 1)),
            lag_shift=np.where(accepted, fit.line[:, SHIFT], np.nan),
            lag_shift_error=np.where(accepted, np.sqrt(variance[:, SHIFT]), np.nan),
            reason=reason,
        )


def coda_weight(
    times: NDArray[np.float32], coda: NDArray, band: tuple[float, float], sides: str
) -> NDArray[np.float32]:
    """The coda window W at the lags `times`, shape (trace, time).

    It is zero outside the first and the last lag of `coda`, shape (trace, 2), and rises to one inside them over two
    central periods of the `band`, or over 15 % of the coda if that is less. Seconds and Hz.
    """
    lags = {"both": np.abs(times), "causal": times, "acausal": -times}[sides]
    first = coda[:, :1].astype(np.float32)
    last = coda[:, 1:].astype(np.float32)
    two_periods = np.float32(4 / sum(band))
    taper_length = np.minimum(two_periods, np.float32(0.15) * (last - first))
    from_nearer_end = np.minimum(lags - first, last - lags)
    return np.sin(np.float32(np.pi / 2) * np.clip(from_nearer_end / taper_length, 0, 1)) ** 2
