# The signal, whitened by its mean covariance (Euclidean alignment): for networks.
euclidean_alignment: {}
