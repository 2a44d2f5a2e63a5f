"""The table [records]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Positive, whole_samples
from ambient_dask.units import DAY


class RecordsSettings(Table):
    """How each station-day is put on the common grid."""

    sampling_rate: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """Hz. By default the highest rate that every station offers, up to 20 Hz."""
    remove_response: bool = True
    lowest_frequency: Positive | None = None
    """Hz, down to which the response is removed. By default 0.002 Hz or the rate over 2000, whichever is higher."""
    water_level: Positive = 60
    """dB under the response's peak, below which its amplitude is not corrected further."""
    max_gap: Annotated[float, Field(ge=0, le=3600)] = 10
    """Seconds. Shorter gaps are bridged by a line."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sampling_rate:
            whole_samples("A day", DAY, self.sampling_rate)
        return self

    def at_rate(self, sampling_rate: float, lowest_needed: float = float("inf")) -> Self:
        """With the defaults filled in that depend on the records' rate, and on the bands of later stages."""
        lowest = self.lowest_frequency or min(max(0.002, sampling_rate / 2000), sampling_rate / 50, lowest_needed)
        return self.parse(self.model_dump() | {"sampling_rate": sampling_rate, "lowest_frequency": lowest}, "records")
