"""From a station's channels, which point as their sensors do, to the components Z, N, E, 1, 2 and P."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import LETTERS, is_pressure
from ambient_dask.signal.orientation import direction, independent, to_zne

Samples = NDArray[np.float32]
Directions = dict[str, NDArray[np.float64]]  # unit vectors (up, north, east) by channel code


def fill_components(
    channels: Mapping[str, Samples],
    orientations: Mapping[str, tuple[float, float] | None],
    components: Mapping[str, Samples],
) -> list[str]:
    """Fill in the components that the channels give, over a time in which no sensor is turned.

    Parameters
    ----------
    channels
        The samples, by channel code.
    orientations
        The azimuth and the dip of each channel in degrees, or None where they are unknown.
    components
        By letter, the arrays to fill. They have the length of the channels.

    Returns
    -------
    Notes on the channels that were left out, and on orientations that were not believed.
    """
    notes = []
    stated: Directions = {}
    for code, samples in channels.items():
        orientation = orientations[code]
        letter = "P" if is_pressure(code) else code[-1:]
        if orientation and not is_pressure(code):
            stated[code] = direction(*orientation)
        elif letter in components:  # pressure, and the horizontals 1 and 2 of unknown azimuth
            components[letter][:] = samples
        else:
            notes.append(f"{code}: left out where its azimuth is unknown")
    if not stated:
        return notes

    directions = stated
    if not _can_be_true(stated):
        notes.append(f"the azimuths and dips of {', '.join(stated)} cannot be true: their letters are used instead")
        directions = _directions_by_letter(list(stated))
    used = _rotate(channels, directions, components) if directions else set()
    notes += [f"{code}: left out, as it alone gives none of Z, N and E" for code in stated if code not in used]
    return notes


def _rotate(channels: Mapping[str, Samples], directions: Directions, components: Mapping[str, Samples]) -> set[str]:
    """Fill in those of Z, N and E that the directions span. Returns the codes of the channels that went into them."""
    used: set[str] = set()
    for letter, weights in zip("ZNE", to_zne(np.array(list(directions.values()))), strict=True):
        if letter not in components or np.isnan(weights).any():
            continue
        # A channel of weight zero is left out of the sum, so that a gap in a horizontal makes none in Z.
        terms = {code: np.float32(weight) for code, weight in zip(directions, weights, strict=True) if weight}
        first, *others = terms
        target = components[letter]
        np.multiply(terms[first], channels[first], out=target)
        for code in others:
            target += terms[code] * channels[code]
        used.update(terms)
    return used


def _can_be_true(directions: Directions) -> bool:
    """Whether a seismometer can point like this. Three independent directions are believed whatever their letters."""
    if not independent(np.array(list(directions.values()))):
        return False
    if len(directions) >= 3:
        return True
    # Zeros for "unknown" make a vertical level in SEED, and a horizontal upright in SAC.
    for code, (up, _, _) in directions.items():
        level_vertical = code[-1:] == "Z" and up == 0
        upright_horizontal = code[-1:] in ("N", "E") and abs(up) == 1
        if level_vertical or upright_horizontal:
            return False
    return True


def _directions_by_letter(codes: Sequence[str]) -> Directions:
    """Of the channels whose last letter stands for a direction. Of two with the same one, the later is taken."""
    if any(code[-1:] in ("V", "W") for code in codes):  # three slanted axes, of which U is no vertical
        return {}
    code_by_orientation = {LETTERS[code[-1]]: code for code in codes if code[-1:] in LETTERS}
    return {code: direction(*orientation) for orientation, code in code_by_orientation.items()}
