"""Dispersion of a real correlation, against another program."""

import numpy as np

from ambient_dask import measure_dispersion, read_correlations, stack


def test_velocities_match_aftan(data):
    name = data / "aftan-m14a-m17a" / "COR_TA.M14A_TA.M17A.SAC"
    periods = np.arange(8, 24.1, 0.5)
    stacks = stack(read_correlations(name), methods="linear")
    result = measure_dispersion(stacks, periods=periods.tolist(), reference_phase=f"{name}_PHP").squeeze().compute()
    aftan_periods, aftan_group, aftan_phase = np.loadtxt(f"{name}_1_DISP.1", usecols=(2, 3, 4), unpack=True)
    group = abs(result.group_velocity / np.interp(periods, aftan_periods, aftan_group) - 1).max().item()
    phase = abs(result.phase_velocity / np.interp(periods, aftan_periods, aftan_phase) - 1).max().item()
    print(f"group {group:.2%}, phase {phase:.2%}")
    assert group < 0.02
    assert phase < 0.01
    assert not result.weak_signal.any()
