from fractions import Fraction

import numpy as np
import pytest

from ambient_dask.signal.resampling import interpolate, resample
from tests.support import Tones


@pytest.mark.parametrize("step", [Fraction(1), Fraction(2), Fraction(5, 2), Fraction(25, 2), Fraction(100)])
@pytest.mark.parametrize("first", [0.0, 0.0695, -0.4])
def test_resampling_gives_the_analytic_values(step, first):
    signal = Tones((0.01 / step, 0.4 / step))
    result = resample(signal(np.arange(3000 * float(step))).astype("f4"), first, step, 3000)
    np.testing.assert_allclose(result[32:-32], signal(first + float(step) * np.arange(3000))[32:-32], atol=1e-3)


@pytest.mark.parametrize("step", [0.9995, 1.0003, 1.37, 5.0002])
def test_interpolation_gives_the_analytic_values(step):
    signal, positions = Tones((0.01 / step, 0.4 / step)), 0.3 + step * np.arange(3000)
    result = interpolate(signal(np.arange(3000 * step)).astype("f4"), positions, step)
    np.testing.assert_allclose(result[64:-64], signal(positions)[64:-64], atol=2e-3)


def test_nothing_aliases():
    above = Tones((0.101, 0.5))(np.arange(20000)).astype("f4")
    assert np.abs(resample(above, 0, Fraction(5), 4000)[32:-32]).max() < 3e-4


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_a_line_stays_a_line_up_to_the_ends(count):
    line = np.arange(4 * count, dtype="f4")
    np.testing.assert_allclose(resample(line, 0.5, Fraction(4), count), 0.5 + 4 * np.arange(count), atol=5e-3)


@pytest.mark.parametrize(("dtype", "offset"), [("i4", 1000), ("i4", 2**30), (">i4", -(2**30)), ("f8", 1e12)])
@pytest.mark.parametrize("step", [Fraction(1), Fraction(5)])
def test_an_offset_costs_no_precision(dtype, offset, step):
    counts = np.random.default_rng(0).integers(-50, 50, 400_000)
    expected = resample(counts.astype("f4"), -3, step, 80_000)
    np.testing.assert_array_equal(resample((counts + offset).astype(dtype), -3, step, 80_000, offset=offset), expected)
