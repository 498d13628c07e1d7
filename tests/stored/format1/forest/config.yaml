name: study
seed: 0
data:
  root: recordings
  files: '{subject}/{gesture}_{run}.csv'
  rate: 200
  target: {path: gesture}
window: {length: 0.2, step: 0.05, trial: null, target: last, lead: 0.0, reject: null, active: null}
split:
  by: run
  within: []
  k: all
  repeats: 1
  gap: null
  test:
  - - '3'
  train: null
  allow_leak: false
preprocess:
  high_pass: {cutoff: 20}
  notch: {frequency: 50, harmonics: 3}
  notch_2: {frequency: 60, harmonics: 3}
features:
  mav: {log: true}
  waveform_length: {log: true}
  zero_crossings: {}
  slope_changes: {}
model: {_target_: sklearn.ensemble.ExtraTreesClassifier, max_features: sqrt, min_samples_leaf: 2, n_estimators: 3, max_depth: 3}
augment: {}
fit: {batch_size: 64, lr: 0.003, weight_decay: 0.01, optimizer: adamw, schedule: one_cycle, loss: null, label_smoothing: 0.0,
  class_weights: true, scale_targets: true, patience: null, validation: null, compile: false}
search: {}
protocols: {importance: false}
variants: {}
control: null
loop: null
export: {models: true, folds: false}
report: false
trainer: {max_epochs: 20, accelerator: auto, devices: 1}
transfer: {name: none}
logger: {name: csv}
cluster: {name: local, workers: 1}
