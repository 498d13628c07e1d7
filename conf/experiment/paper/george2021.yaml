# George et al. 2021: both hips' torque from 16 EMG envelopes across levels of assistance; a CNN and a Kalman filter.
# Your recordings: data=FILE.yaml, with the fields subject and assistance.
# To export the Kalman filter: model=kalman features=latest variants=null
data:
  source:
    _target_: bcidl.datasets.Simulator
    activity: gait
    streams: {emg: {channels: 16, rate: 3000}, torque: {channels: [right_hip, left_hip], rate: 200}}
    conditions: {assistance: [baseline, passive, low, medium, high]}
    seconds: 60
    runs: 1
  target: {values: [right_hip, left_hip]}
preprocess: {band_pass: {low: 20, high: 450}, rectify: {}, low_pass: {cutoff: 15}, resample: {rate: 200}}
window: {length: 0.05, step: 0.005}
split: {by: block, within: subject, k: 4, test: [3]}  # the last quarter of each recording
model:
  name: cnn2d
  filters: [10]
  kernel: [1, 5]
  padding: valid
  pool: 1
  batch_norm: false
  hidden: [1056, 1056]
  drop_prob: 0
features: raw
fit:
  optimizer: sgd
  lr: 0.1
  weight_decay: 0
  schedule: {_target_: torch.optim.lr_scheduler.StepLR, step_size: 10, gamma: 0.5}
  batch_size: 128
  validation: 0.13
  patience: 20
trainer: {max_epochs: 5, limit_train_batches: 30, gradient_clip_val: 1}
protocols: &questions {matrix: assistance, by: [assistance], learning_curve: [0.1, 0.3, 1]}
variants:
  CNN, 8 channels: {features: {gram_schmidt: {keep: 8}}}
  Kalman: {model: kalman, features: latest, protocols: *questions}
  Kalman, 8 channels: {model: kalman, features: {gram_schmidt: {keep: 8}, latest: {}}}
  Kalman, 4 channels: {model: kalman, features: {gram_schmidt: {keep: 4}, latest: {}}}
  Kalman, 2 channels: {model: kalman, features: {gram_schmidt: {keep: 2}, latest: {}}}
presets:
  full:
    trainer: {max_epochs: 2000, limit_train_batches: null, gradient_clip_val: null}
    protocols: &all {matrix: assistance, by: [assistance], learning_curve: [0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1]}
    variants:
      - {CNN: {}, Kalman: {model: kalman, features: latest}}
      - 1 channel: {features.gram_schmidt.keep: 1}
        2 channels: {features.gram_schmidt.keep: 2}
        3 channels: {features.gram_schmidt.keep: 3}
        4 channels: {features.gram_schmidt.keep: 4}
        5 channels: {features.gram_schmidt.keep: 5}
        6 channels: {features.gram_schmidt.keep: 6}
        7 channels: {features.gram_schmidt.keep: 7}
        8 channels: {features.gram_schmidt.keep: 8}
        9 channels: {features.gram_schmidt.keep: 9}
        10 channels: {features.gram_schmidt.keep: 10}
        11 channels: {features.gram_schmidt.keep: 11}
        12 channels: {features.gram_schmidt.keep: 12}
        13 channels: {features.gram_schmidt.keep: 13}
        14 channels: {features.gram_schmidt.keep: 14}
        15 channels: {features.gram_schmidt.keep: 15}
    variants.Kalman: {model: kalman, features: latest, protocols: *all}
