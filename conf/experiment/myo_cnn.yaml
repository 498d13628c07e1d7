# Seven gestures from the Myo armband, with a CNN for each subject; tested on two later sessions.
data: myo
preprocess: none  # the armband filters
window: {length: 0.26, step: 0.025}
split: {by: session, within: subject, train: [training0], test: [Test0, Test1]}
model: cnn
fit: {batch_size: 128, label_smoothing: 0.1}
trainer: {max_epochs: 10}
