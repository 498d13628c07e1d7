# Hip, knee and ankle moments from leg EMG, walking and running, with a forest; five blocks in each trial.
data: ceinms_gait
preprocess: none  # the files hold envelopes
window: {length: 0.3, step: 0.02}
split: {by: block, k: 5}
model: forest
