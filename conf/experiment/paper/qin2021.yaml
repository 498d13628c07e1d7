# Qin et al. 2021: three joint angles from a forearm array by a channel-wise CNN, adapted to a later day.
# Your recordings: data=FILE.yaml, with the fields subject, day (1 and 2) and run.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams: {emg: {grid: [4, 8], rate: 500}, angles: {channels: [flexion, rotation, grip], rate: 120}}
    days: 2
    runs: 5
    seconds: 60
  target: {values: [flexion, rotation, grip]}
preprocess:
  high_pass: {cutoff: 20}  # not in the paper: an offset would survive rectifying
  envelope: {cutoff: 3}  # the paper gives no coefficients
  resample: {rate: 120}
window: {length: 0.5, step: 0.1, target: mean}
split: {by: run, within: subject, k: 5}
model: cwcnn
features: {min_max: {}}
fit: {optimizer: adam, lr: 1.0e-3, weight_decay: 0, schedule: constant, batch_size: 16}
trainer: {max_epochs: 15}
transfer: {name: freeze_conv, source: {select: {day: [1]}}}
variants:  # the baselines take six means of each channel: 192 inputs, as the network's last layer does
  as published: {transfer.rescale: false, transfer.epochs: 5}  # the first day's scaling, and five epochs
  first day: &first {transfer: none, data.select: {day: [1]}}
  first day, linear: {<<: *first, model: ridge, features: &means {frames: {count: 6}, mean: {}, min_max: {}}}
  first day, SVR: {<<: *first, model: svm, features: *means}
  first day, kNN: {<<: *first, model: knn, features: *means}
  first day, tree: {<<: *first, model: tree, features: *means}
  later day, linear: &later {transfer: none, data.select: {day: [2]}, model: ridge, features: *means}
  later day, SVR: {<<: *later, model: svm}
  later day, kNN: {<<: *later, model: knn}
  later day, tree: {<<: *later, model: tree}
presets:
  full:  # the first day's scaling, and five epochs on the later day
    transfer: {rescale: false, epochs: 5}
    variants.as published: null
