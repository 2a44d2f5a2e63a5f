"""Marks: 64-bit fingerprints of what went into a result. Zero stands for no data.

Marks are combined by adding them, which wraps round, and scrambled in between. They must come out the same on
every machine and in every release, because stored results are trusted by them.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Marks = NDArray[np.uint64]


def mark_of(value: Any) -> np.uint64:
    """The mark of bytes, or of anything that JSON can hold."""
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=str).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "little") | 1)


def marks_of(values: Iterable[Any]) -> Marks:
    """The mark of each value."""
    return np.array([mark_of(value) for value in values], np.uint64)


def scramble(marks: Marks, salt: Marks | np.uint64) -> Marks:
    """New marks that depend on every bit of the old ones and of the salt (SplitMix64). Zero stays zero."""
    mixed = marks + salt
    mixed ^= mixed >> np.uint64(30)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    mixed |= np.uint64(1)
    mixed *= marks != 0
    return mixed
