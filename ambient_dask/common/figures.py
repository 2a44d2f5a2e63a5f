"""What the methods' sections of the report share.

What a section reads has a bound, so that the report stays quick for any number of pairs and days.
"""

from collections.abc import Iterator, Mapping

import xarray as xr
from matplotlib.figure import Figure

Stores = Mapping[str, xr.Dataset]
"""A project's stores, by their names without .zarr."""

Figures = Iterator[tuple[str, Figure]]
"""The caption and the figure of each picture in a section."""

MOST_TIMES = 400  # intervals that are read of one pair, since each is a separate file


def sampled_dates(used: int, stored: int) -> str:
    """For a caption: the words that say how many dates a figure rests on, unless it rests on all."""
    return f" on {used:,} of the {stored:,} stored dates" if used < stored else ""


def shown_components(store: xr.Dataset) -> list[str]:
    """The first component, and TT for the Love wave."""
    components = store.component.values.tolist()
    return [component for index, component in enumerate(components) if index == 0 or component == "TT"]


def best_trace(score: xr.DataArray) -> tuple[str, str]:
    """The pair and the component with the highest score."""
    values = score.transpose("pair", "component").values
    row, column = divmod(int(values.argmax()), score.sizes["component"])
    return str(score.pair.values[row]), str(score.component.values[column])


def has_labels(store: xr.Dataset | None, **labels: str) -> bool:
    """Whether a store has these labels. One that an earlier project file left behind may not match the others."""
    return store is not None and all(label in store.indexes[dim] for dim, label in labels.items())
