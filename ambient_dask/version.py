"""The release. Each ledger entry and each store names the one that wrote it."""

__version__ = "0.2.0"
