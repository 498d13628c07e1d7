# Four gait phases from leg EMG while walking, with a forest; five blocks in each trial.
data: {name: ceinms_gait, select: {speed: [walk36, walk45]}, target: {column: phase}}
preprocess: none  # the files hold envelopes
window: {length: 0.3, step: 0.02}
split: {by: block, k: 5}
model: forest
