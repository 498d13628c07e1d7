# 4 raw EMG channels and 2 wrist angles in degrees, from one person (dymnz/sEMG).
name: wrist_angles
files: "raw_S2WA_10_{motion}_{take}.txt"
rate: 460
streams: {emg: [ch1, ch2, ch3, ch4]}
target: {values: [ch5, ch6]}  # rotation and flexion
