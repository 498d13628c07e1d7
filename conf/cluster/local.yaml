# Folds side by side, on this machine's GPUs or cores.
name: local
