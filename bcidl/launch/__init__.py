"""Where a run's jobs are done: in this process, in local workers, or on SLURM."""
