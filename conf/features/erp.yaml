# Evoked responses, such as the P300: the decimated waveform, and xDAWN's covariances. Set window.trial.
baseline: {}
waveform: {}
xdawn: {}
