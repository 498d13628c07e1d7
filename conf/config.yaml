# Every section of a study. docs/config.md lists the keys of each.
defaults:
  - _self_
  - trainer: default
  - transfer: none
  - logger: csv
  - cluster: local

name: default
seed: 0
out: null
data: {}  # left empty, it is the simulator
window: {length: null, step: null}
split: {by: null, within: null, k: null}
preprocess: null  # these three suit the kind of signal unless they are set
features: null
model: null
augment: {}
fit: {batch_size: null, lr: null, patience: null}
search: {}
protocols: {}
metrics: {}  # your own, beside the built-in ones
variants: {}
control: null
loop: null  # a closed-loop optimisation, in place of training
export: {models: true, folds: false}
report: true
