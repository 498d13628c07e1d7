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
  frames: {count: 10}
  rms: {log: true}
model: {_target_: bcidl.models.CNN, filters: 4, layers: 2, kernel: 5, hidden: 8, drop_prob: 0.2}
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
trainer: {max_epochs: 10, accelerator: auto, devices: 1}
transfer: {name: none}
logger: {name: csv}
cluster: {name: local, workers: 1}
