# tang2019's first step on PhysioNet's executed movements: left against right fist.
defaults: [../tang2019]
data: {name: eegmmidb, default_select: {run: [3, 7, 11]}, streams: {eeg: ["FC[1-6z]", "C[1-6z]", "CP[1-6z]", "P[1-6z]"]}}
model: elm  # there is no EMG, and so no second step
features: &csp
  tuned_csp: {relative: true, equalize: true}
variants:
  LDA: {model: lda, features: *csp}
  MLP: {model: mlp, features: *csp}
  SVM: {model: svm, features: *csp}
