"""The workers of a run: on this machine, in SLURM jobs, or of a scheduler that is already up."""
