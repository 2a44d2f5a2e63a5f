"""Gravity waves on the ocean."""

import numpy as np

GRAVITY = 9.81  # m/s²


def compliance_cutoff(depth: float) -> float:
    """Hz, above which ocean waves do not reach a sea floor at `depth` metres (Tian and Ritzwoller, eq. 7)."""
    # Waves of frequency f have the length g / (2 pi f^2), eq. 6, and press on the floor down to about that depth.
    # The paper puts the cutoff at a length of 0.8 times the depth, which gives the factor 2 * 0.8.
    return float(np.sqrt(GRAVITY / (1.6 * np.pi * depth)))
