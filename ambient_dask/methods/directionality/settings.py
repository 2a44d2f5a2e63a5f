"""The table [directionality]."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ambient_dask.common.settings import Component, FrequencyTimeSettings, Stacking
from ambient_dask.errors import UsageError
from ambient_dask.settings.values import Bands, NonNegative, Positive, Some

SEASONS = {"DJF": (12, 1, 2), "MAM": (3, 4, 5), "JJA": (6, 7, 8), "SON": (9, 10, 11)}
WHOLE_YEAR = "all"  # the label, along `season`, of the stack of all days


def _seasons(value: Any) -> Any:
    """True stands for the four seasons, and false for none."""
    if isinstance(value, bool):
        return SEASONS if value else {}
    return value


Months = Some[Annotated[int, Field(ge=1, le=12)]]


class DirectionalitySettings(FrequencyTimeSettings):
    """The fan diagrams of Tian and Ritzwoller (2017)."""

    period_bands: Bands | None = None
    """Seconds. By default those of the paper that the correlations hold."""
    component: Component = "ZZ"
    """The one that is measured."""
    stacking: Stacking = "linear"
    """Which of the stacks is measured."""
    min_wavelengths: NonNegative = 2
    """Shorter paths are left out."""
    sectors: Annotated[int, Field(ge=2, le=360)] = 12
    """In a fan."""
    seasons: Annotated[dict[str, Months], BeforeValidator(_seasons)] = Field(default_factory=dict)
    """Months by name, beside all days. True stands for the four seasons from December to February on."""
    reference_distance: Positive = 200
    """km: each ratio is corrected to a path of this length."""
    reference_days: Positive = 30
    """Each ratio is corrected to a stack of this many days."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if WHOLE_YEAR in self.seasons:
            raise UsageError(f'directionality.seasons has "{WHOLE_YEAR}", which is always there.\nRename or remove it.')
        if self.seasons and self.stacking != "linear":
            raise UsageError(
                f'directionality.seasons are stacked linearly, but directionality.stacking is "{self.stacking}".\n'
                "Remove one of the two keys."
            )
        return self
