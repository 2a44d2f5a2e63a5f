"""Group and phase velocity at the instantaneous period. The equations are in docs/methods/dispersion.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dispersion.bands import SPACING, central_frequencies
from ambient_dask.methods.dispersion.phase_matched import phase_matched
from ambient_dask.methods.dispersion.whole_cycles import whole_cycles
from ambient_dask.signal.ftan import Analysis, Ridge, fold


class BesselPhase(NamedTuple):
    """In noise from all sides, the causal wave has the phase omega t - (k r + b / (k r)) + a."""

    a: float
    """The constant phase of the far field, in radians."""
    b: float
    """The coefficient of the first correction for the near field."""


# From the expansion, for large k r, of the Bessel function that is the component's spectrum.
BESSEL_PHASES = {
    # J0
    "ZZ": BesselPhase(np.pi / 4, -1 / 8),
    "PP": BesselPhase(np.pi / 4, -1 / 8),
    # J0 - J2
    "RR": BesselPhase(np.pi / 4, 7 / 8),
    "TT": BesselPhase(np.pi / 4, 7 / 8),
    # J1 and -J1, for retrograde motion
    "ZR": BesselPhase(3 * np.pi / 4, 3 / 8),
    "RZ": BesselPhase(-np.pi / 4, 3 / 8),
    # Horizontals that are not rotated to the path get the far field alone.
    **dict.fromkeys(["NN", "EE", "11", "22"], BesselPhase(np.pi / 4, 0.0)),
}
UNKNOWN_PHASE = BesselPhase(np.nan, 0.0)  # other components have no phase velocity


class Component(NamedTuple):
    """A component to measure."""

    name: str
    """Such as "ZZ"."""
    reference: NDArray[np.float64] | None
    """Rows of period in seconds and phase velocity in km/s, which settle the whole cycles."""


class Curves(NamedTuple):
    """Each field has the shape (..., period). NaN where no band has the period as its instantaneous one."""

    group: NDArray[np.float32]
    """km/s."""
    phase: NDArray[np.float32]
    """km/s."""
    snr: NDArray[np.float32]
    at_edge: NDArray[np.bool_]

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Curves":
        """Without any measurement."""
        group, phase, snr = np.full((3, *shape), np.nan, np.float32)
        return cls(group, phase, snr, at_edge=np.zeros(shape, bool))

    def put(self, index: tuple, part: "Curves") -> None:
        """Copy the curves of some traces into their place."""
        for field, values in zip(self, part, strict=True):
            field[index] = values


class Passes(NamedTuple):
    """The curves before and after the phase-matched filter."""

    plain: Curves
    matched: Curves | None


def measure(
    ccf: NDArray, distance: NDArray, analysis: Analysis, components: Sequence[Component], with_matched: bool
) -> Passes:
    """The dispersion curves of folded correlations, shape (stack, pair, component, period).

    `ccf` has the shape (stack, pair, component, lag), with zero lag at the centre. `distance` is that of each pair, in
    km. `with_matched` asks for the second pass.
    """
    frequencies = central_frequencies(analysis)
    shape = (*ccf.shape[:-1], len(analysis.periods))
    plain = Curves.blank(shape)
    matched = Curves.blank(shape) if with_matched else None

    for stack, column in np.ndindex(len(ccf), len(components)):
        component = components[column]
        for batch in analysis.batches(fold(ccf[stack, :, column]), distance):
            place = (stack, batch.rows, column)
            ridge = analysis.ridge(batch, frequencies)
            plain.put(place, at_periods(analysis, ridge, batch.distance, component))
            if matched is not None:
                cleaned = phase_matched(batch.spectra, ridge.time, frequencies, max(analysis.periods))
                second_ridge = analysis.ridge(batch._replace(spectra=cleaned), frequencies)
                # The filter has emptied the noise window, so only the first pass can tell which arrivals are clear.
                second_ridge = second_ridge._replace(snr=ridge.snr)
                matched.put(place, at_periods(analysis, second_ridge, batch.distance, component))
    return Passes(plain, matched)


def at_periods(analysis: Analysis, ridge: Ridge, distance: NDArray, component: Component) -> Curves:
    """Interpolate the arrivals in the bands to the periods asked for, and turn them into velocities."""
    omega = 2 * np.pi / np.array(analysis.periods)
    lower, upper, found = _spanning_bands(analysis, ridge, omega)
    weight = (omega - lower.omega) / np.where(found, upper.omega - lower.omega, np.nan)

    def interpolate(at_lower: NDArray, at_upper: NDArray) -> NDArray:
        return at_lower + weight * (at_upper - at_lower)

    # The group time is the slope of the delay. Carrying each band's delay half of the way along its slope makes the
    # linear interpolation exact for a delay that is a parabola in omega.
    delay = interpolate(
        lower.delay + lower.time * (omega - lower.omega) / 2,
        upper.delay + upper.time * (omega - upper.omega) / 2,
    )

    # k r + b / (k r) = omega t - phi + a + 2 pi N
    a, b = BESSEL_PHASES.get(component.name, UNKNOWN_PHASE)
    n_cycles = whole_cycles(analysis, ridge, distance, a, component.reference)
    delay += a + 2 * np.pi * n_cycles[:, None]
    delay = np.where(delay > 1, delay, np.nan)  # the expansion needs k r well above 1
    kr = delay - b / delay

    return Curves(
        group=distance[:, None] / interpolate(lower.time, upper.time),
        phase=omega * distance[:, None] / kr,
        snr=interpolate(lower.snr, upper.snr),
        at_edge=(lower.at_edge | upper.at_edge) & found,
    )


def _spanning_bands(analysis: Analysis, ridge: Ridge, omega: NDArray) -> tuple[Ridge, Ridge, NDArray[np.bool_]]:
    """The arrivals in two neighbouring bands whose instantaneous frequencies lie on either side of each `omega`.

    Returns those of the lower and of the upper band, and whether there are such bands, all of shape (trace, period).
    """
    above = ridge.omega[:, None, :] >= omega[:, None]  # (trace, period, band)
    spans = above[..., 1:] != above[..., :-1]

    # In noise several pairs of bands may span a frequency. Take the one whose middle lies nearest to it.
    centres = 2 * np.pi * central_frequencies(analysis)
    log_distance = np.abs(np.log(centres[:-1] / omega[:, None]) + SPACING / 2).astype(np.float32)
    lower_band = np.where(spans, log_distance, np.inf).argmin(axis=-1)

    lower = Ridge._make(np.take_along_axis(field, lower_band, axis=-1) for field in ridge)
    upper = Ridge._make(np.take_along_axis(field, lower_band + 1, axis=-1) for field in ridge)
    return lower, upper, spans.any(axis=-1)
