import numpy as np
import pytest
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.methods.obs.gain import snr_gain


def dispersion(by_period):
    """One station, whose ratio is ten times higher on TT, and a hundred times higher on the robust stack."""
    ratios = np.multiply.outer(np.outer([1, 100], [1, 10]), by_period)[:, None]
    coords = {
        "stacking": ["linear", "robust"],
        "station": ["XX.SEA"],
        "component": ["ZZ", "TT"],
        "period": [10, 12, 15, 20, 25],
    }
    return xr.Dataset({"station_snr": (list(coords), ratios)}, coords)


BEFORE = dispersion([50, 1, 1, 4, 50])
AFTER = dispersion([70, 2, 6, 10, 70])


@pytest.mark.parametrize(("choice", "scale"), [({}, 1), ({"component": "TT"}, 10), ({"stacking": "robust"}, 100)])
def test_the_gain_is_the_ratio_of_the_means_over_the_band_with_its_ends(choice, scale):
    gain = snr_gain(BEFORE, AFTER, **choice).squeeze()
    np.testing.assert_allclose([gain.before, gain.after, gain.gain], [2 * scale, 6 * scale, 3])


def test_only_periods_that_both_results_have_count():
    assert snr_gain(BEFORE.drop_sel(period=20), AFTER).gain.item() == pytest.approx(4)


@pytest.mark.parametrize(
    ("after", "choice", "message"),
    [
        (AFTER, {"component": "RR"}, "the component RR .* share ZZ, TT"),
        (AFTER, {"stacking": "amplitude"}, "the stacking amplitude .* share linear, robust"),
        (AFTER.assign_coords(station=["XX.ALP"]), {}, "a station .* share none"),
    ],
)
def test_what_the_results_do_not_share_is_refused(after, choice, message):
    with pytest.raises(UsageError, match=message):
        snr_gain(BEFORE, after, **choice)
