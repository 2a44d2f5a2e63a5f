"""A line of skipped.csv."""

from typing import NamedTuple


class Skipped(NamedTuple):
    """Something that was left out, or that the user should know was in doubt."""

    what: str
    when: str
    reason: str
