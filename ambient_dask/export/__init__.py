"""The command `export`: results as SAC, CSV or NetCDF."""
