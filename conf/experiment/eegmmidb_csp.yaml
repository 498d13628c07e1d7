# Imagined left against right fist, CSP and LDA; within each subject, one run is left out.
data: eegmmidb
preprocess: motor
window: {trial: [0.5, 3.5]}
split: {by: run, within: subject, k: all}
model: lda
features: csp
search:  # in each fold, on its 30 training trials
  folds: 5
  space: {features.csp.components: [4, 8], features.csp.shrinkage: [0, 0.01, 0.1]}
