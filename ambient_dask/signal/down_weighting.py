"""The down-weighted signal-to-noise ratio of Tian and Ritzwoller (2017)."""

import numpy as np
from numpy.typing import NDArray


def down_weight(velocity: NDArray, periods: NDArray, curve: NDArray, curve_periods: NDArray, sigma: float) -> NDArray:
    """exp(-D^2 / (2 sigma^2)), with D the distance to a curve in natural logarithms of period and velocity.

    These are the paper's eqs. 8 and 9, but for the square of D, which the printed eq. 9 lacks.

    Parameters
    ----------
    velocity
        Shape (..., period).
    curve
        Velocities at the rising `curve_periods`, shape (..., point), joined by straight lines. NaN leaves a gap.
    """
    x, y, curve_x, curve_y = np.log(periods), np.log(velocity), np.log(curve_periods), np.log(curve)[..., None]
    nearest = np.full(velocity.shape, np.nan)
    for point in range(len(curve_x)):
        across, up = x - curve_x[point], y - curve_y[..., point, :]
        if point + 1 < len(curve_x):
            run, rise = curve_x[point + 1] - curve_x[point], curve_y[..., point + 1, :] - curve_y[..., point, :]
            along = np.nan_to_num(np.clip((across * run + up * rise) / (run**2 + rise**2), 0, 1))
            across, up = across - along * run, up - along * np.nan_to_num(rise)
        nearest = np.fmin(nearest, across**2 + up**2)
    return np.exp(-nearest / (2 * sigma**2)).astype(np.float32)
