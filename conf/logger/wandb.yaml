# Weights & Biases as well: a run for each fold, and one for the summary.
name: wandb
project: bcidl
