"""``python -m ambient_dask`` is the ``ambient-dask`` command."""

from ambient_dask.cli import main

if __name__ == "__main__":
    main()
