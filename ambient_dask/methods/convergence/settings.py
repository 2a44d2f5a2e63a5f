"""The table [convergence]."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ambient_dask.common.settings import Periods
from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate import CorrelateSettings
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Band, Positive

DEFAULT_LENGTHS = (1, 2, 3, 4, 5, 6, 10, 15, 20, 25, 30, 40, 50, 100)  # days
PROJECT_RECIPE = "project"  # the name of [correlate] itself among the recipes
# The keys of [correlate] that a recipe may change. They leave the pairs, the intervals and the lags as they are.
RECIPE_KEYS = (
    "window",
    "overlap",
    "reject",
    "min_windows",
    "time_norm",
    "running_mean_band",
    "running_mean_window",
    "whitening",
    "whitening_points",
    "whiten_first",
)

RecipeName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]  # it names a store


class ConvergenceSettings(Table):
    """How soon short stacks resemble the long one (Seats et al., 2012)."""

    lengths: Periods = DEFAULT_LENGTHS
    """Of the short stacks, in days."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The correlation coefficient for which the days needed are given."""
    band: Band | None = None
    """Hz. By default the correlations are not filtered."""
    max_lag: Positive | None = None
    """Seconds. Only lags up to this are compared, or this much past the slowest wave with `min_velocity`."""
    min_velocity: Positive | None = None
    """km/s. Only the lags of faster waves are compared."""
    recipes: dict[RecipeName, dict[str, Any]] = Field(default_factory=dict)
    """Other ways to correlate, by name: the keys of [correlate] in which each differs."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Some file systems do not tell apart two stores whose names differ only in letter case.
        names = [name.lower() for name in (PROJECT_RECIPE, *self.recipes)]
        if len(set(names)) < len(names):
            raise UsageError(
                f'convergence.recipes has a name twice, or "{PROJECT_RECIPE}", which stands for [correlate].\n'
                "Rename it."
            )
        for name, changes in self.recipes.items():
            unknown = sorted(set(changes) - set(RECIPE_KEYS))
            if unknown:
                raise UsageError(
                    f"convergence.recipes.{name}.{unknown[0]} is not a key of a recipe.\n"
                    f"Use one of: {', '.join(RECIPE_KEYS)}."
                )
        return self

    def recipe(self, name: str, base: CorrelateSettings, sampling_rate: float) -> CorrelateSettings:
        """[correlate] with the changes of one recipe, and with the same band and lags."""
        # Their defaults follow from the window, so they are filled in before a recipe changes that.
        shared = base.at_rate(sampling_rate).model_dump(include={"band", "max_lag"})
        keys = base.model_dump() | shared | self.recipes[name]
        try:
            return base.parse(keys, "correlate").at_rate(sampling_rate)
        except UsageError as error:
            raise UsageError(f"In convergence.recipes.{name}, {error}") from None
