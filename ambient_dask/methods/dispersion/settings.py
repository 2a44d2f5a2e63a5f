"""The table [dispersion]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ambient_dask.common.settings import Component, Curve, FrequencyTimeSettings, Periods, Points
from ambient_dask.errors import UsageError
from ambient_dask.settings.values import Some


class DispersionSettings(FrequencyTimeSettings):
    """Frequency-time analysis."""

    periods: Periods | None = None
    """Seconds. By default round values within the band of the correlations."""
    components: Some[Component] | None = None
    """By default, all."""
    reference_phase: Curve | None = None
    """The phase velocities that settle the whole cycles of the phase."""
    reference_phase_love: Curve | None = None
    """For TT. By default `reference_phase`."""
    phase_matched: bool = True
    """Also measure after a phase-matched filter."""
    substacks: Annotated[int, Field(ge=0, le=24)] = 5
    """The number of sub-stacks whose scatter gives the errors. Zero for none."""
    substack_days: Annotated[int, Field(ge=1)] | None = None
    """The sub-stacks take turns, each for this many days. By default, for one interval."""

    def reference_phase_of(self, component: str) -> Points | None:
        """The user's curve of phase velocity for a component, if there is any."""
        if component == "TT" and self.reference_phase_love:
            return self.reference_phase_love
        return self.reference_phase

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.substacks in (1, 2):
            raise UsageError(f"dispersion.substacks = {self.substacks} gives no scatter.\nUse 3 or more, or 0.")
        return self
