"""The table [denoise]."""

from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Dates, Positive


class DenoiseSettings(Table):
    """The phase coherence filter."""

    nu: Positive = 0.5
    """The strength of the filter."""
    reference: Dates | None = None
    """First and last day from which the filter is built, so that later days leave it as it is. By default, all."""
