"""The table [fetch]."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Positive

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]

# GEOFON, or https://geofon.gfz.de with perhaps a path, but with no user name, query or fragment.
NAME_OR_ADDRESS = re.compile(r"[\w-]+|https?://[^\s/?#@]+(/[^\s?#]*)?", re.IGNORECASE)
# What every service adds to its address, and a user may have copied along: /fdsnws/station/1/
STANDARD_PATH = re.compile(r"/fdsnws(/.*)?$")


def _service(text: str) -> str:
    text = text.strip()
    if not NAME_OR_ADDRESS.fullmatch(text):
        raise ValueError("it should be a data centre's short name, or an address that starts with https:// or http://")
    return STANDARD_PATH.sub("", text).rstrip("/")


class FetchSettings(Table):
    """Where records are downloaded from. The codes and the dates are those of [data]."""

    service: Annotated[str, AfterValidator(_service)]
    """A short name that ObsPy knows, or the address before /fdsnws."""
    latitude: tuple[Latitude, Latitude] | None = None
    """South and north edge of the region, in degrees."""
    longitude: tuple[Longitude, Longitude] | None = None
    """West and east edge, in degrees. The region may cross the date line."""
    centre: tuple[Latitude, Longitude] | None = None
    """Latitude and longitude of a round region, in degrees."""
    radius: Positive | None = None
    """km around `centre`."""
    connections: Annotated[int, Field(ge=1, le=5)] = 3
    """Requests at a time. Data centres allow about five."""
    retries: Annotated[int, Field(ge=0, le=20)] = 4
    """Further tries of a request that failed."""
    timeout: Annotated[Positive, Field(le=3600)] = 120
    """Seconds of silence after which a request has failed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.latitude and self.latitude[0] >= self.latitude[1]:
            raise UsageError(f"fetch.latitude = {list(self.latitude)} does not rise.\nGive the southern edge first.")
        if self.longitude and self.longitude[0] == self.longitude[1]:
            raise UsageError(f"fetch.longitude = {list(self.longitude)} has no width.\nGive the west and east edge.")
        if (self.centre is None) != (self.radius is None):
            raise UsageError("fetch.centre and fetch.radius go together.\nGive both, or neither.")
        if self.centre and (self.latitude or self.longitude):
            raise UsageError(
                "[fetch] gives both a circle and a box.\n"
                "Keep either fetch.centre and fetch.radius, or fetch.latitude and fetch.longitude."
            )
        return self
