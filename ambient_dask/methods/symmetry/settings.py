"""The table [symmetry]."""

from typing import Annotated

from pydantic import Field

from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Band, Lags, NonNegative, Positive


class SymmetrySettings(Table):
    """Arrivals that are alike on the causal and the acausal side (Sabra et al., 2006)."""

    band: Band | None = None
    """Hz. By default that of the correlations."""
    noise_window: Lags | None = None
    """Seconds of lag that hold only noise. By default the last 30 %."""
    min_symmetry: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The correlation coefficient of the two sides that an arrival must exceed."""
    min_snr: NonNegative = 4
    """Standard deviations of the noise that the envelope must reach on both sides."""
    max_arrivals: Annotated[int, Field(ge=1, le=64)] = 8
    """The most arrivals that are picked in an interval, and the most tracks that are kept."""
    max_jump: Positive | None = None
    """Seconds by which an arrival may move from one sighting to the next. By default 1 / bandwidth."""
