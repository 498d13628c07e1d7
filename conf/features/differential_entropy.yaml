# Differential entropy of delta, theta, alpha, beta and gamma in each channel.
differential_entropy: {}
