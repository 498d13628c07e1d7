# Fold i holds out the i-th fifth of each recording.
by: block
