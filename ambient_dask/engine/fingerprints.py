"""Fingerprints: 64-bit digests of what went into a result. Zero stands for no data.

Fingerprints are combined by adding them, which wraps round, and are scrambled in between. They must come out the same
on every machine and in every release, because stored results are trusted by them.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Fingerprints = NDArray[np.uint64]


def fingerprint_of(value: Any) -> np.uint64:
    """The fingerprint of bytes, or of anything that JSON can hold. It is odd, and so never zero."""
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=str).encode()
    digest = hashlib.blake2b(content, digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little") | 1)


def fingerprints_of(values: Iterable[Any]) -> Fingerprints:
    """The fingerprint of each value."""
    return np.array([fingerprint_of(value) for value in values], np.uint64)


def scramble(fingerprints: Fingerprints, salt: Fingerprints | np.uint64) -> Fingerprints:
    """New fingerprints that depend on every bit of the old ones and of the salt. Zero stays zero."""
    # The shifts and the factors are those of the generator SplitMix64.
    mixed = fingerprints + salt
    mixed ^= mixed >> np.uint64(30)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    mixed |= np.uint64(1)
    mixed *= fingerprints != 0
    return mixed
