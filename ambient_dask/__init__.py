"""Ambient seismic noise, from raw records to correlations and what is measured on them, on dask.

The public names are listed in ``__init__.pyi``. Each is imported at its first use, so that the command line
starts quickly.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
