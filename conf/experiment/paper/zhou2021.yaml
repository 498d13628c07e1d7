# Zhou et al. 2021: eight hand patterns from four EMG channels fused with a tracked hand, by LDA.
# Your recordings: data=FILE.yaml, with the field subject, and the streams emg and hand (points: palm_x, index0_x, ...).
# Folds over windows, which leak, as the paper's seem to: split.by=window split.allow_leak=true
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams: {emg: {channels: [APB, FCR, ED, ECU], rate: 2000}, hand: {kind: skeleton, rate: 20}}
    classes: [finger_bend, finger_close, finger_flexion, hand_open, lateral_pinch, fingertips, fist, cylindrical_grip]
    joints: 5
    trial: 5
    rest: 10
    repetitions: 1
    runs: 10
  streams: {emg: [emg], hand: [hand]}
  target: {events: ["*"]}
  classes: {rest: null}
preprocess: {band_pass: {low: 20, high: 500, order: 2, streams: [emg]}}
window: {trial: [1, 4], length: 0.25, step: 0.2}
split: {by: trial, within: subject, k: 10}
model: lda  # on both streams' features: feature fusion
features: &both
  mav: {streams: [emg]}
  zero_crossings: {streams: [emg]}
  slope_changes: {streams: [emg]}
  mean_absolute_change: {streams: [emg]}
  variance: {streams: [emg]}
  skeleton: {streams: [hand], chains: ["thumb*", "index*", "middle*", "ring*", "little*"], centre: palm}
  mean: {streams: [hand]}
protocols: &faults {streams: [emg], noise: [20, 10, 0], failed_channels: [1, 2, 3]}
variants:
  decision fusion:
    model: &vote
      name: ensemble
      members: {emg: {model: {name: lda, streams: [emg]}}, hand: {model: {name: lda, streams: [hand]}}}
    features: *both
    protocols: *faults
  EMG alone: {model.streams: [emg], protocols: *faults}
  hand alone: {model.streams: [hand]}
presets:
  full:  # each decoder is trained on each subset of the muscles
    variants:
      - feature fusion: {}
        decision fusion: {model: *vote, features: *both}
        EMG alone: {model.streams: [emg]}
      - APB: {data.exclude: [FCR, ED, ECU]}
        FCR: {data.exclude: [APB, ED, ECU]}
        ED: {data.exclude: [APB, FCR, ECU]}
        ECU: {data.exclude: [APB, FCR, ED]}
        APB FCR: {data.exclude: [ED, ECU]}
        APB ED: {data.exclude: [FCR, ECU]}
        APB ECU: {data.exclude: [FCR, ED]}
        FCR ED: {data.exclude: [APB, ECU]}
        FCR ECU: {data.exclude: [APB, ED]}
        ED ECU: {data.exclude: [APB, FCR]}
        APB FCR ED: {data.exclude: [ECU]}
        APB FCR ECU: {data.exclude: [ED]}
        APB ED ECU: {data.exclude: [FCR]}
        FCR ED ECU: {data.exclude: [APB]}
    variants.decision fusion: {model: *vote, features: *both, protocols: *faults}
    variants.EMG alone: {model.streams: [emg], protocols: *faults}
    variants.hand alone: {model.streams: [hand]}
