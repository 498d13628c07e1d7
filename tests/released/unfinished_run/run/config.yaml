name: study
seed: 0
data:
  root: /study/recordings
  files: '{gesture}_{run}.csv'
  rate: 200
  target: {path: gesture}
  classes: {rest: null}
window: {length: null, step: 0.1}
split:
  by: null
  within: []
  k: 3
  repeats: 1
  gap: null
  test: null
  train: null
  allow_leak: false
preprocess: auto
features:
  rms: {log: true}
  waveform_length: {}
model: default
augment: {}
fit: {batch_size: 64, lr: 0.003, weight_decay: 0.01, optimizer: adamw, schedule: one_cycle, loss: null, label_smoothing: 0.0,
  class_weights: true, scale_targets: true, patience: null, validation: null, compile: false}
search: {}
protocols: {importance: false}
variants:
  longer: {window.length: 0.3}
control: null
loop: null
export: {models: false, folds: false}
report: false
trainer: {max_epochs: 20, accelerator: auto, devices: 1}
transfer: {name: none}
logger: {name: csv}
cluster: {name: local, workers: 1}
