"""The table [beam]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Band, Positive, Some
from ambient_dask.units import DAY


class BeamSettings(Table):
    """Plane-wave beamforming of the records."""

    band: Band = (0.1, 0.2)
    """Hz. The default holds the secondary microseism."""
    component: Literal["Z", "N", "E", "P"] = "Z"
    """The one component of the records that is used."""
    stations: Some[str] = ("*",)
    """Patterns of the stations that form the array."""
    interval: Annotated[int, Field(gt=0)] = DAY
    """Seconds of record in each beam. It must divide a day."""
    window: Positive | None = None
    """Seconds. By default the longest of 40 periods, 8 / bandwidth and 4 crossings of the array at `max_slowness`."""
    max_slowness: Positive = 1.0
    """The greatest slowness of the grid, in s/km."""
    slowness_step: Positive | None = None
    """s/km. By default a third of the array's resolution, within 1/200 to 1/40 of `max_slowness`."""
    azimuth_step: Annotated[float, Field(ge=0.1, le=45)] = 2
    """The spacing of the back-azimuths, in degrees."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if DAY % self.interval:
            raise UsageError(
                f"beam.interval = {self.interval} s does not divide a day.\nUse a value such as 3600, 21600 or 86400."
            )
        if self.window and self.window > self.interval:
            raise UsageError(f"beam.window = {self.window:g} s is longer than beam.interval.\nShorten the window.")
        if self.slowness_step and not 2 <= self.max_slowness / self.slowness_step <= 2000:
            raise UsageError(
                f"beam.slowness_step = {self.slowness_step:g} s/km does not cut beam.max_slowness = "
                f"{self.max_slowness:g} into 2 to 2000 steps.\nChange one of the two."
            )
        return self
