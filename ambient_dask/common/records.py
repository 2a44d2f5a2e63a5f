"""The dimensions of records."""

# `time` has one step for each day, and `sample` runs through that day.
RECORD_DIMS = ("station", "component", "time", "sample")
