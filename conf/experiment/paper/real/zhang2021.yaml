# zhang2021 on walking at two speeds, with phases from ground forces: there are no foot switches.
defaults: [../zhang2021]
data:
  name: ceinms_gait
  select: {speed: [walk36, walk45]}
  streams: {emg: [emg], knee: [knee_angle_r]}
  target: {column: phase}
preprocess: none  # the files hold envelopes
split: {within: speed}
