"""Gravity waves on the ocean."""

import numpy as np

GRAVITY = 9.81  # m/s²


def compliance_cutoff(depth: float) -> float:
    """Hz, above which ocean waves do not reach a sea floor at `depth` metres (Tian and Ritzwoller, eq. 7)."""
    return float(np.sqrt(GRAVITY / (1.6 * np.pi * depth)))
