# The mean of each channel, for envelopes, angles and forces.
mean: {}
