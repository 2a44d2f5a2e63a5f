"""The tables [dvv], [symmetry] and [beam]."""

from ambient_dask.config.table import Table


class DvvSettings(Table):
    pass


class SymmetrySettings(Table):
    pass


class BeamSettings(Table):
    pass
