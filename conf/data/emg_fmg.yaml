# 2 EMG channels and 2 force sensors (Pires and Macedo, 2025): five gestures, with unlabelled rest between.
name: emg_fmg
files: "{gesture}-{take}.txt"
streams: {emg: [A1, A2], force: [A3, A4]}
kinds: {emg: emg, force: other}
target: {path: gesture}
