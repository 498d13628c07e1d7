# Hudgins's features and four autoregressive coefficients, for EMG.
mav: {log: true}
waveform_length: {log: true}
zero_crossings: {}
slope_changes: {}
autoregression: {order: 4}
