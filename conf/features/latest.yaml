# The newest sample of each channel, for a model with a memory of its own, such as the Kalman filter.
latest: {}
