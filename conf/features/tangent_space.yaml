# Covariances in the Riemannian tangent space: a strong baseline for EEG and for EMG.
tangent_space: {}
