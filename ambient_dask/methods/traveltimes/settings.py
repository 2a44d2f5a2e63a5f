"""The table [traveltimes]."""

from typing import Annotated

from pydantic import Field

from ambient_dask.common.settings import Periods
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Band, NonNegative, Positive


class TraveltimesSettings(Table):
    """Group traveltimes, with the quality tests of Baig et al. (2009)."""

    periods: Periods | None = None
    """Seconds. By default those of the paper that the correlations hold."""
    velocities: Band = (2, 4)
    """km/s, between which the arrival is sought. All that is slower is noise."""
    alpha: Annotated[float, Field(ge=1)] = 15
    """The band is exp(-alpha ((f - f0) / f0)^2)."""
    min_rayleigh_snr: NonNegative = 7
    """The signal-to-noise ratio that both sides of ZZ, ZR, RZ or RR must pass."""
    min_love_snr: NonNegative = 10
    """Likewise for TT."""
    max_asymmetry: Positive = 0.05
    """The greatest difference between the two sides' times, over their mean."""
    min_cycles: NonNegative = 3
    """Periods that a traveltime must last."""
