"""The project file: one model per table. The stage functions take the same keys as keyword arguments."""
