# Every section of a study. The comment above a key is its entry in docs/config.md.

defaults:
  - _self_
  - trainer: default
  - transfer: none
  - logger: csv
  - cluster: local

# Names the run. By default it is the study's name.
name: default
# The same seed gives the same numbers on one machine's CPU, for the same `cluster.threads`.
seed: 0
# The run's folder. The same command again resumes or reuses it. By default it is `runs/NAME/HASH`, with a hash of the
# run's [identity](#a-runs-identity).
out: null
data: {}  # left empty, it is the simulator
window: {length: null, step: null}
split: {by: null, within: null, k: null}
# [Steps](#preprocess) in order, such as `{high_pass: 20, notch: {frequency: 50, harmonics: 3}}`. By default they suit
# the kind of signal.
preprocess: null
# What is [measured in each window](features.md), such as `hudgins`. By default it suits the signal and the model.
features: null
# The [model](models.md). By default it is `lda` for classes, and `ridge` for regression.
model: null
# [Transforms of a network's training batches](models.md#augmentation), such as `emg`.
augment: {}
fit: {batch_size: null, lr: null, patience: null}
search: {}
protocols: {}
# [Your own metrics](extending.md#metrics-and-splitters), beside the built-in ones:
# `{mcc: sklearn.metrics.matthews_corrcoef}`.
metrics: {}
# Further runs, which are scored in the same table and tested against the study: `{forest: {model: forest}}`.
variants: {}
# [Control logic](control.md) to score on the test folds: a name such as `steady`, a file, or a mapping.
control: null
# A closed-loop optimisation in place of training, as in `paper/wang2020`.
loop: null
export: {models: true, folds: false}
# Whether to write `report.html`.
report: true
