name: study
seed: 0
data:
  root: /study/recordings
  files: '{gesture}_{run}.csv'
  rate: 200
  target: {path: gesture}
  classes: {rest: null}
window: {length: 0.3, step: 0.1, trial: null, target: last, lead: 0.0, reject: null, active: null}
split:
  by: null
  within: []
  k: 3
  repeats: 1
  gap: null
  test: null
  train: null
  allow_leak: false
preprocess:
  high_pass: {cutoff: 20}
  notch: {frequency: 50, harmonics: 3}
  notch_2: {frequency: 60, harmonics: 3}
features:
  rms: {log: true}
  waveform_length: {}
model: {_target_: sklearn.discriminant_analysis.LinearDiscriminantAnalysis, solver: lsqr, shrinkage: auto}
augment: {}
fit: {batch_size: 64, lr: 0.003, weight_decay: 0.01, optimizer: adamw, schedule: one_cycle, loss: null, label_smoothing: 0.0,
  class_weights: true, scale_targets: true, patience: null, validation: null, compile: false}
search: {}
protocols: {importance: false}
variants: null
control: null
loop: null
export: {models: false}
report: false
trainer: {max_epochs: 20, accelerator: auto, devices: 1}
transfer: {name: none}
logger: {name: csv}
cluster: {name: local, workers: 1}
