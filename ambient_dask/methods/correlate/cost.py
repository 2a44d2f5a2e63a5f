"""What correlating costs, for `plan`."""

from math import log2

from ambient_dask.engine.cost import PER_INPUT_VALUE, Cost, Workload
from ambient_dask.methods.correlate.correlator import Correlator

PER_SPECTRUM = 7.7  # units of work for each butterfly of a window's transform
PER_PRODUCT = 1.3  # for each complex multiplication
PER_INVERSE = 4.4  # for each butterfly of a correlation's transform
COMPLEX_BYTES = 8


def correlating_cost(correlator: Correlator, load: Workload) -> Cost:
    """The spectra of each station-day, and the products and inverse transforms of each pair-day."""
    windows, tile = correlator.windows, correlator.tile
    n_channels = len(correlator.channels)
    n_windows = correlator.per_day * windows.per_interval
    n_bins = windows.bins.stop - windows.bins.start
    n_traces = len(correlator.settings.components) * correlator.per_day

    butterflies = windows.fft_length * log2(windows.fft_length)
    decimated_butterflies = min(butterflies, 4 * n_bins * log2(4 * n_bins))
    spectra = PER_SPECTRUM * load.station_days * n_channels * n_windows * decimated_butterflies
    per_pair_day = PER_PRODUCT * n_channels**2 * n_bins * n_windows + PER_INVERSE * n_traces * butterflies

    station_bytes = COMPLEX_BYTES * n_channels * n_windows * n_bins
    product_bytes = COMPLEX_BYTES * n_bins * (n_channels * min(load.most_stations, tile)) ** 2
    if not (group := load.blocks_per_task):
        # A worker comes to hold all of a day's spectra.
        return Cost(spectra + per_pair_day * load.pair_days, load.most_stations * station_bytes + product_bytes)

    # Each group of blocks makes the spectra that it needs by itself, and adds up its correlations.
    repeats = max(1.0, load.most_stations / tile / 2 * (group + 1) / group)
    adding = PER_INPUT_VALUE * n_traces * (2 * windows.max_lag + 1)
    group_bytes = min(group, load.n_row_blocks) * load.block_bytes
    memory = 2 * group_bytes + min(load.most_stations, 4 * tile) * station_bytes + product_bytes
    return Cost(repeats * spectra + (per_pair_day + adding) * load.pair_days, memory)
