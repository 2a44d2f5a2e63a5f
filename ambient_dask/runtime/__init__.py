"""Planning a project, and running what is not yet done on a dask cluster."""
