# Twelve finger movements and rest, with a CNN-LSTM for each subject; repetitions 2, 5 and 7 are held out.
data: ninapro_db1
preprocess: none  # the electrodes give envelopes
window: {length: 0.4, step: 0.1}
split: {by: repetition, within: subject, test: [2, 5, 7]}
model: cnn_lstm
fit: {label_smoothing: 0.1}
trainer: {max_epochs: 25}
