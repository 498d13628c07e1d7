# What changes between two fittings of an armband: gain, noise and rotation.
gain: {}
noise: {}
electrode_shift: {}
