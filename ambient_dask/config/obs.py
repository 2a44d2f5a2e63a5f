"""The table [obs]."""

from ambient_dask.config.table import Table


class ObsSettings(Table):
    pass
