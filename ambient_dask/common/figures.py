"""What the methods' sections of the report share.

What a section reads has a bound, so that the report stays quick for any number of pairs and days.
"""

from collections.abc import Iterator, Mapping

import xarray as xr
from matplotlib.figure import Figure

Stores = Mapping[str, xr.Dataset]
Figures = Iterator[tuple[str, Figure]]
MOST_TIMES = 400  # intervals that are read of one pair, since each is a file of its own


def sampled_dates(used: int, stored: int) -> str:
    return f" on {used:,} of the {stored:,} stored dates" if used < stored else ""


def shown_components(store: xr.Dataset) -> list[str]:
    """The first component, and TT for the Love wave."""
    return [own for index, own in enumerate(store.component.values.tolist()) if index == 0 or own == "TT"]


def best_trace(score: xr.DataArray) -> tuple[str, str]:
    """The pair and the component with the highest score."""
    row, column = divmod(int(score.transpose("pair", "component").values.argmax()), score.sizes["component"])
    return str(score.pair.values[row]), str(score.component.values[column])


def has_labels(store: xr.Dataset | None, **labels: str) -> bool:
    """Whether a store has these labels. One that an earlier project file left behind may not match the others."""
    return store is not None and all(label in store.indexes[dim] for dim, label in labels.items())
