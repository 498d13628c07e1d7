# tang2016 on PhysioNet's left against right fist, executed and imagined.
defaults: [../tang2016]
data:
  name: eegmmidb
  default_select: {run: [3, 4, 7, 8, 11, 12]}
  derive: {cycles: {field: run, name: task, values: [imagined, executed]}}  # even runs and odd ones
  streams: {eeg: ["FC[1-6z]", "C[1-6z]", "CP[1-6z]", "P[1-6z]"]}
window: {trial: [1, 4]}  # a cue lasts 4.1 s
control: null  # these runs have no feet
variants:
  SVM: {model: svm, features: "${features}"}
  MLP: {model: mlp, features: "${features}"}
presets:
  full: {variants.SVM.protocols: "${protocols}", variants.MLP.protocols: "${protocols}"}
