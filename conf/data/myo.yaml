# Myo armband (Côté-Allard et al., 2019): 8 EMG channels, 7 gestures.
name: myo
files: "{group}Dataset/{subject}/{session}/classe_{number}.dat"
default_select: {group: [Evaluation]}  # PreTraining holds 22 other people, under some of the same names
rate: 200
read: {dtype: int16, channels: 8}
target: {path: gesture}
derive:
  cycles: {field: number, name: gesture, values: [neutral, radial, flexion, ulnar, extension, close, open]}
