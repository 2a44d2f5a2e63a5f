"""One folder for each method. Its ``__init__.py`` declares it, and `ambient_dask.project.registry` lists it."""
