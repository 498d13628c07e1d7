# Hudgins's features with the amplitudes on a log scale, which suits linear models.
mav: {log: true}
waveform_length: {log: true}
zero_crossings: {}
slope_changes: {}
