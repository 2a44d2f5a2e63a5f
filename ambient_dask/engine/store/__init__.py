"""The output folder: zarr stores, written a block at a time, and the ledgers of what is done."""

FORMAT_VERSION = 1
STATE = "state"  # the folder, inside the output folder, of all that is not a result
INDEX = f"{STATE}/index.sqlite"
