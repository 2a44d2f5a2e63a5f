"""The table [stack]."""

from ambient_dask.common.settings import Stacking
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Dates, Positive, Some


class StackSettings(Table):
    """Stacks of the intervals of each pair."""

    methods: Some[Stacking] = ("linear", "amplitude")
    nu: Positive = 2
    """The strength of the relative amplitude filter."""
    phase_power: Positive = 2
    """The power of the phase coherence in the stacks "phase_weighted" and "phase_coherence"."""
    dates: Dates | None = None
    """First and last day to stack. By default, all."""
