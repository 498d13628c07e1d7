# Three words and silence from facial EMG, with LDA for each subject; five blocks in each file.
data: facial_words
window: {trial: [0, 0.76]}
split: {by: block, within: subject, k: 5}
model: lda
