"""The table [records]."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator

from ambient_dask.settings.table import Added, Table
from ambient_dask.settings.values import Positive, whole_samples
from ambient_dask.units import DAY


def _function_name(name: str) -> str:
    """Only the form is checked here: `status` and `report` must not need the module."""
    module, _, function = (part.strip() for part in name.partition(":"))
    if module.endswith(".py") or not all(word.isidentifier() for word in (*module.split("."), function)):
        raise ValueError('it should be "module:function", such as "my_module:despike" for despike in my_module.py')
    return f"{module}:{function}"


FunctionName = Annotated[str, AfterValidator(_function_name)]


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
    preprocess: Annotated[FunctionName | None, Added(old_value=None)] = None
    """As "module:function": a function from Stream to Stream, through which each finished station-day passes."""

    # No key, so that it enters no fingerprint and a project's folder can be moved.
    _folder: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.sampling_rate:
            whole_samples("A day", DAY, self.sampling_rate)
        if self.preprocess and not self._folder:
            self._folder = (info.context or {}).get("folder")
        return self

    @property
    def module_folder(self) -> Path:
        """Where the module of `preprocess` is sought first: beside the project file, or else in the current folder."""
        return (self._folder or Path.cwd()).absolute()

    def at_rate(self, sampling_rate: float, lowest_needed: float = float("inf")) -> Self:
        """With the defaults filled in that depend on the records' rate, and on the bands of later stages."""
        usual_lowest = max(0.002, sampling_rate / 2000)
        # Slow records, and a band that starts lower, both need the response removed further down.
        lowest = self.lowest_frequency or min(usual_lowest, sampling_rate / 50, lowest_needed)
        filled = {"sampling_rate": sampling_rate, "lowest_frequency": lowest}
        return self.parse(self.model_dump() | filled, "records", self._folder)
