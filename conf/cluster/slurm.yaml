# Folds as a SLURM job array.
name: slurm
