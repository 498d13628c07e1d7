# Imagined left against right fist, EEGNet; three folds over subjects.
data: eegmmidb
preprocess: broadband
window: {trial: [0, 3]}
split: {by: subject, k: 3}
model: eegnet
fit: {batch_size: 32}
trainer: {max_epochs: 30}
