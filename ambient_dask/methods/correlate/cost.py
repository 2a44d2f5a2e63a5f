"""What correlating costs, for `plan`."""

from math import log2

from ambient_dask.engine.cost import PER_INPUT_VALUE, Cost, Workload
from ambient_dask.methods.correlate.correlator import COMPLEX_BYTES, Correlator

PER_SPECTRUM = 7.7  # units of work for each butterfly of a window's transform
PER_PRODUCT = 1.3  # for each complex multiplication
PER_INVERSE = 4.4  # for each butterfly of a correlation's transform
TILES_HELD = 4  # at a time, by a task that makes the spectra for its own blocks


def correlating_cost(correlator: Correlator, load: Workload) -> Cost:
    """The spectra of each station-day, and the products and inverse transforms of each pair-day."""
    windows = correlator.windows
    tile_size = correlator.stations_per_tile
    n_channels = len(correlator.channels)
    n_windows = correlator.intervals_per_day * windows.per_interval
    n_traces = correlator.intervals_per_day * len(correlator.settings.components)

    # A decimated window is taken to have four samples for each frequency that is kept.
    butterflies = _butterflies(windows.fft_length)
    decimated_butterflies = min(butterflies, _butterflies(4 * windows.n_bins))
    spectra_work = PER_SPECTRUM * load.station_days * n_channels * n_windows * decimated_butterflies
    product_work = PER_PRODUCT * n_channels**2 * windows.n_bins * n_windows
    inverse_work = PER_INVERSE * n_traces * butterflies
    pair_day_work = product_work + inverse_work

    tile_channels = n_channels * min(load.most_stations, tile_size)
    product_bytes = COMPLEX_BYTES * windows.n_bins * tile_channels**2

    n_blocks = load.blocks_per_task
    if not n_blocks:
        # A worker comes to hold all of a day's spectra.
        return Cost(
            work=spectra_work + pair_day_work * load.pair_days,
            memory=load.most_stations * correlator.spectra_bytes + product_bytes,
        )

    # With stack_only, each task makes the spectra that its blocks need, and adds up their correlations. T tiles
    # make about T^2 / 2 blocks, and n consecutive blocks need n + 1 tiles. So a tile is made T (n + 1) / 2n times.
    n_tiles = load.most_stations / tile_size
    repeats = max(1.0, n_tiles / 2 * (n_blocks + 1) / n_blocks)
    adding_work = PER_INPUT_VALUE * n_traces * windows.n_lags
    blocks_bytes = min(n_blocks, load.n_row_blocks) * load.block_bytes  # held twice: one day, and the sums
    spectra_bytes = min(load.most_stations, TILES_HELD * tile_size) * correlator.spectra_bytes
    return Cost(
        work=repeats * spectra_work + (pair_day_work + adding_work) * load.pair_days,
        memory=2 * blocks_bytes + spectra_bytes + product_bytes,
    )


def _butterflies(length: int) -> float:
    """The N log2 N operations of an FFT."""
    return length * log2(length)
