"""What a run tells while it works: the terminal, and Weights & Biases."""
