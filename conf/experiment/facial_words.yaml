# Three words and silence from facial EMG, with LDA for each subject; five blocks in each file.
data: facial_words
preprocess: {high_pass: {cutoff: 20}, notch: {frequency: 60}}
window: {trial: [0, 0.76]}
split: {by: block, within: subject, k: 5}
model: lda
search:  # in each fold: speech also moves the electrodes, slowly, and unfolds in time
  space:
    preprocess.high_pass.cutoff: [1, 5, 20]
    features: [log_hudgins, {frames: {count: 4}, rms: {log: true}, waveform_length: {log: true}}]
