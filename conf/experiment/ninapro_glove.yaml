# The 22 sensors of a data glove from EMG, with a CNN for each subject; repetitions 2, 5 and 7 are held out.
data: {name: ninapro_db1, target: {values: ["glove*"]}}
preprocess: none  # the electrodes give envelopes
window: {length: 0.4, step: 0.1}
split: {by: repetition, within: subject, test: [2, 5, 7]}
model: cnn
trainer: {max_epochs: 25}
