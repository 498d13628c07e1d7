name: quickstart
seed: 0
data:
  source: {_target_: bcidl.datasets.Simulator, seconds: 15}
  target:
    values: [flexion, rotation, grip]
window: {length: 0.5, step: 0.1, trial: null, target: last, lead: 0.0, reject: null, active: null}
split:
  by: run
  within: []
  k: all
  repeats: 1
  gap: null
  test: null
  train: null
  allow_leak: false
preprocess:
  high_pass: {cutoff: 20}
  notch: {frequency: 50, harmonics: 3}
  envelope: {cutoff: 10}
  resample: {rate: 100}
features:
  compress: {}
  frames: {count: 4}
  mean: {}
model: {_target_: sklearn.linear_model.Ridge, alpha: 1.0}
augment:
  gain: {}
  noise: {}
  electrode_shift: {}
fit: {batch_size: 64, lr: 0.01, weight_decay: 0.01, optimizer: adamw, schedule: one_cycle, loss: null, label_smoothing: 0.0,
  class_weights: true, scale_targets: true, patience: null, validation: null, compile: false}
search: {}
protocols: {}
variants: {}
control: null
loop: null
export: {models: false, folds: false}
report: false
trainer: {max_epochs: 15, accelerator: auto, devices: 1}
transfer: {name: none}
logger: {name: csv}
cluster: {name: local, workers: 1}
