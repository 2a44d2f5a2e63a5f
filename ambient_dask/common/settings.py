"""The keys and types of value that the tables of several methods share."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.text import read_curve
from ambient_dask.settings.values import Band, NonNegative, Positive, Some

FASTEST = 15  # km/s; a curve above this is in other units

Stacking = Literal["linear", "amplitude", "phase_weighted", "phase_coherence", "robust"]
Depth = Annotated[float, Field(ge=0, le=11_000)]  # m of water, down to the deepest trench
Points = tuple[tuple[float, float], ...]  # rows of period in seconds and velocity in km/s


def _read_curve(value: Any, info: ValidationInfo) -> Any:
    """The rows of a curve that is given as the path of a file, or as an array."""
    if not isinstance(value, str | PathLike):
        return value.tolist() if hasattr(value, "tolist") else value
    context = info.context or {}
    folder = context.get("folder") or Path.cwd()
    path = folder / Path(value).expanduser()
    # A file may have a column for each kind of velocity. The name of the key says which is meant.
    kind: Literal["group", "phase"] = "group" if "group" in str(info.field_name) else "phase"
    try:
        return read_curve(path, kind)
    except UsageError as error:
        raise UsageError(f"{_full_key(info)} names {path}. {error}") from None


def _check_curve(rows: Points, info: ValidationInfo) -> Points:
    """Sort a curve by period, and refuse one that is ambiguous or in other units."""
    curve = tuple(sorted(set(rows)))
    periods = {period for period, _ in curve}
    velocities = {velocity for _, velocity in curve}
    if not curve or len(periods) < len(curve):
        raise UsageError(f"{_full_key(info)} has no rows, or a period twice.\nGive one velocity for each period.")
    if min(periods) <= 0 or min(velocities) <= 0 or max(velocities) > FASTEST:
        raise UsageError(
            f"{_full_key(info)} has a value of zero or less, or a velocity above {FASTEST} km/s.\n"
            "Give the period in seconds first, and then the velocity in km/s."
        )
    return curve


def _full_key(info: ValidationInfo) -> str:
    """Such as "dispersion.reference_phase". The table's name follows from that of its class."""
    config = info.config or {}
    table = str(config.get("title")).removesuffix("Settings").lower()
    return f"{table}.{info.field_name}"


def _sorted(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(values))


# Rows of period and velocity, or the path of a file of them.
Curve = Annotated[Points, BeforeValidator(_read_curve), AfterValidator(_check_curve)]
Periods = Annotated[Some[Positive], AfterValidator(_sorted)]
Component = Annotated[str, AfterValidator(str.upper)]


class FrequencyTimeSettings(Table):
    """What [dispersion] and [directionality] share."""

    velocities: Band = (1.5, 5)
    """km/s, between which the group arrival is sought."""
    alpha: Annotated[float, Field(ge=1)] | None = None
    """Each band is exp(-alpha ((f - f0) / f0)^2). By default it narrows with the distance."""
    min_snr: NonNegative = 7
    """The least signal-to-noise ratio of a good measurement."""
    min_wavelengths: NonNegative = 3
    """The least length of a path for a good measurement."""
    reference_group: Curve | None = None
    """The group velocities against which ratios are down-weighted. By default the mean curve of each type of path."""
    reference_group_love: Curve | None = None
    """For TT. By default `reference_group`."""
    sigma: Positive = 0.1
    """The width of the down-weighting, in the natural logarithms of period and velocity."""

    def reference_group_of(self, component: str) -> Points | None:
        """The user's curve of group velocity for a component, if there is any."""
        if component == "TT" and self.reference_group_love:
            return self.reference_group_love
        return self.reference_group


def _by_station(value: Any) -> dict[str, Any]:
    """Depths by the upper-case name of the station."""
    if not isinstance(value, Mapping):
        raise ValueError('it should give metres for each station, as in { "7D.M08A" = 126.4 }')
    depths: dict[str, Any] = {}
    for key, entry in value.items():
        name = str(key).upper()
        if isinstance(entry, Mapping):
            # TOML reads 7D.M08A without quotes as a table within a table.
            for rest_of_name, depth in _by_station(entry).items():
                depths[f"{name}.{rest_of_name}"] = depth
        else:
            depths[name] = entry
    return depths


WaterDepths = Annotated[dict[str, Depth], BeforeValidator(_by_station)]


class WaterDepthArgument(Table):
    """The argument `water_depth` of a function, which is read like the key of [obs]."""

    water_depth: WaterDepths
