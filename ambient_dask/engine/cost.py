"""How a step tells `plan` what its own computing will cost.

Work is counted in units of the time of a real Fourier transform, per sample and per doubling of its length.
benchmarks/usarray_day.py compares the model with a real run.
"""

from typing import NamedTuple

PER_INPUT_VALUE = 33.0  # units of work of a step that measures or filters, and declares no cost of its own


class Workload(NamedTuple):
    """The size of a project, as one step meets it."""

    station_days: int
    pair_days: int
    most_stations: int
    """With data on any one day."""
    stored_bytes: float
    """Of the step's whole result."""
    block_bytes: int
    n_row_blocks: int
    blocks_per_task: int | None = None
    """For a step that is not stored: how many of its blocks of rows one task of the next step makes by itself."""


class Cost(NamedTuple):
    """Beyond that of reading and writing blocks."""

    work: float
    memory: float
    """The bytes that one worker holds."""
