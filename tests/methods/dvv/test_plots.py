"""The figure of dv/v shows the values and the errors that it is given."""

import numpy as np

from ambient_dask.methods.dvv.plots import plot_dvv
from ambient_dask.methods.dvv.stage import measure_dvv
from tests.support import Tones, correlations_dataset


def test_each_panel_of_a_pair_has_its_values_and_error_bars():
    ccf = Tones((0.05, 0.4))(np.arange(201)) + np.random.default_rng(0).normal(0, 0.3, (2, 1, 3, 201))
    result = measure_dvv(correlations_dataset(ccf), band=[(0.05, 0.2), (0.2, 0.4)]).compute()
    chosen = {"pair": "XX.A-XX.B1", "band": "0.2-0.4 Hz"}
    dvv, coherence, shift = plot_dvv(result, **chosen).axes

    mwcs = result.sel(technique="mwcs", **chosen).squeeze()
    assert dvv.lines[1].get_label() == "mwcs, raw"
    np.testing.assert_allclose(coherence.lines[1].get_ydata(), mwcs.coherence)
    for axes, value, error in [(dvv, 100 * mwcs.dvv, 100 * mwcs.error), (shift, mwcs.lag_shift, mwcs.lag_shift_error)]:
        np.testing.assert_allclose(axes.lines[1].get_ydata(), value)
        bars = np.array(axes.collections[1].get_segments())[..., 1]
        np.testing.assert_allclose(bars.T, [value - error, value + error], rtol=1e-5)
