"""A run's jobs as SLURM job arrays."""
