"""A project: its file, the registry of methods, and what `init`, `plan`, `run` and `status` do with them."""
