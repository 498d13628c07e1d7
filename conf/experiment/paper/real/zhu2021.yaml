# zhu2021 on three words and silence, from four facial channels at 250 Hz; the last fifth is held out.
defaults: [../zhu2021]
data: facial_words
preprocess: {notch: {frequency: 60}, band_pass: {low: 10, high: 112, order: 2}}
window: {trial: [0, 0.76]}  # a word's length
split: {by: block, test: [4]}
control: null  # the arm's commands need six movements
