"""The dimensions of records."""

RECORD_DIMS = ("station", "component", "time", "sample")
