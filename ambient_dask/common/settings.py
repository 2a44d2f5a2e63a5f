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

Depth = Annotated[float, Field(ge=0, le=11_000)]


def _read_curve(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | PathLike):
        return value.tolist() if hasattr(value, "tolist") else value
    path = ((info.context or {}).get("folder") or Path.cwd()) / Path(value).expanduser()
    try:
        return read_curve(path, "group" if "group" in str(info.field_name) else "phase")
    except UsageError as error:
        raise UsageError(f"{_key(info)} names {path}. {error}") from None


def _check_curve(rows: tuple[tuple[float, float], ...], info: ValidationInfo) -> tuple[tuple[float, float], ...]:
    curve = tuple(sorted(set(rows)))
    if not curve or len({period for period, _ in curve}) < len(curve):
        raise UsageError(f"{_key(info)} has no rows, or a period twice.\nGive one velocity for each period.")
    if min(min(row) for row in curve) <= 0 or max(velocity for _, velocity in curve) > FASTEST:
        raise UsageError(
            f"{_key(info)} has a value of zero or less, or a velocity above {FASTEST} km/s.\n"
            "Give the period in seconds first, and then the velocity in km/s."
        )
    return curve


def _key(info: ValidationInfo) -> str:
    return f"{str((info.config or {}).get('title')).removesuffix('Settings').lower()}.{info.field_name}"


def _sorted(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(values))


Points = tuple[tuple[float, float], ...]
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
    min_wavelengths: NonNegative = 3
    reference_group: Curve | None = None
    """Against which ratios are down-weighted. By default the mean curve of each type of path."""
    reference_group_love: Curve | None = None
    """For TT. By default `reference_group`."""
    sigma: Positive = 0.1
    """Of the down-weighting, in the natural logarithms of period and velocity."""


def _by_station(value: Any) -> dict[str, Any]:
    """Depths by upper-case name. TOML reads 7D.M08A without quotes as a table within a table."""
    if not isinstance(value, Mapping):
        raise ValueError('it should give metres for each station, as in { "7D.M08A" = 126.4 }')
    depths: dict[str, Any] = {}
    for name, own in value.items():
        inner = _by_station(own) if isinstance(own, Mapping) else None
        depths |= {str(name).upper(): own} if inner is None else {f"{name.upper()}.{k}": v for k, v in inner.items()}
    return depths


WaterDepths = Annotated[dict[str, Depth], BeforeValidator(_by_station)]


class WaterDepthArgument(Table):
    """The argument `water_depth` of a function, which is read like the key of [obs]."""

    water_depth: WaterDepths
