"""The table [dvv]."""

from typing import Annotated, Literal

from pydantic import Field

from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Bands, Dates, Lags, NonNegative, Positive, Some


class DvvSettings(Table):
    """Changes of velocity in the coda (Hadziioannou et al., 2011)."""

    methods: Some[Literal["stretching", "mwcs"]] = ("stretching", "mwcs")
    """The techniques. MWCS stands for moving-window cross-spectra."""
    band: Bands | None = None
    """Hz: one band or a list of them. By default that of the correlations."""
    coda: Lags | None = None
    """Seconds of lag. By default from a sixth of the maximum lag to its end."""
    coda_velocity: Positive | None = None
    """km/s. With it, `coda` counts from distance / velocity, and by default runs from there to the maximum lag."""
    sides: Literal["both", "causal", "acausal"] = "both"
    """Positive lags are causal, and negative ones acausal."""
    moving_stack: Annotated[int, Field(ge=1)] = 1
    """Intervals in each stack. A value is dated by the last of them."""
    reference: Dates | None = None
    """First and last day of the reference, which also build the phase coherence filter. By default, all."""
    max_dvv: Annotated[float, Field(gt=0, le=0.1)] = 0.02
    """The search runs from minus to plus this fraction."""
    max_shift: NonNegative | None = None
    """Seconds of clock error to search. By default the band's central period, and at least 1. Zero fits none."""
    min_coherence: Annotated[float, Field(ge=0, lt=1)] = 0
    """Values whose coherence does not exceed this are rejected."""
    error: Literal["calibrated", "weaver"] = "calibrated"
    """The error of dv/v comes from the residual of the fit, or from equation 7 of the paper."""
    mwcs_window: Positive | None = None
    """Seconds. By default 8 / bandwidth, and at most half the coda."""
    mwcs_step: Positive | None = None
    """Seconds. By default half the window."""
