"""The table [obs]."""

from typing import Annotated, Literal

from pydantic import Field

from ambient_dask.common.settings import WaterDepths
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Positive


class ObsSettings(Table):
    """The removal of tilt and compliance noise from sea-floor verticals (Tian and Ritzwoller, 2017)."""

    water_depth: WaterDepths = Field(default_factory=dict)
    """Metres, by station. Zero means on land. By default, from the station's elevation."""
    method: Literal["joint", "sequential"] = "joint"
    """One fit on all channels at once, or the paper's: the stronger noise first, then the other."""
    iterations: Annotated[int, Field(ge=1, le=20)] = 2
    """Rounds of the sequential method."""
    window: Annotated[float, Field(ge=200, le=7200)] = 2000
    """Seconds in each of the half-overlapped windows from which transfer functions are made."""
    reject: Annotated[float, Field(gt=1)] = 3
    """A window is left out of the fit if its residual is this many times the median window's."""
    tilt_cutoff: Positive = 0.11
    """Hz, above which no tilt is corrected. The cutoff of the compliance follows from the water depth."""
    min_coherence: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """Frequencies with less coherence are left as they are."""
    use_corrected: bool = True
    """False correlates the uncorrected vertical, to measure the gain."""
