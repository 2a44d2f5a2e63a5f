"""The tables [traveltimes], [dispersion], [directionality] and [convergence]."""

from ambient_dask.config.table import Table


class TraveltimesSettings(Table):
    pass


class DispersionSettings(Table):
    pass


class DirectionalitySettings(Table):
    pass


class ConvergenceSettings(Table):
    pass
