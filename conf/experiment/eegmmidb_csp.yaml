# Imagined left against right fist, CSP and LDA; within each subject, one run is left out.
data: eegmmidb
preprocess: motor
window: {trial: [0.5, 3.5]}
split: {by: run, within: subject, k: all}
model: lda
features: csp
