# Li et al. 2021: four gestures from 13 EMG features by a linear SVM, with an onset gate and three equal votes.
# Your recordings: data=FILE.yaml, with the field subject.
# The online system: data.exclude=[APB,ADM] window.step=0.128 variants=null
# Folds over windows, which leak, as the paper's seem to: split.by=window split.allow_leak=true
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams: {emg: {channels: [BRA, FCU, FCR, EDC, FDS, APB, FDI, ADM], rate: 1000}}
    classes: [clenched_fist, thumb_opposition, key_pinch, three_fingers]
    trial: 8
    rest: 7
    repetitions: 1
    runs: 5
  target: {events: ["*"]}
  classes: {rest: null}  # the gate tells rest from action
preprocess: none
window: {length: 0.128, step: 0.078}
split: {by: trial, within: subject, k: 5}
model: {_target_: sklearn.svm.LinearSVC}  # one class against the rest
features: li2021
control: li2021
variants:
  kNN: {model: knn, features: li2021}
  tree: {model: {name: tree, max_leaf_nodes: 101}, features: li2021}  # 100 splits
  MLP: {model: {name: mlp, hidden: [40, 40], drop_prob: 0}, features: li2021}
  CNN:  # the text gives no sizes of kernels
    model: {name: cnn2d, towers: [[1, 3], [1, 5], [1, 7]], filters: [4, 8], pool: [1, 4], batch_norm: false, drop_prob: 0.5}
    features: raw
    window: {length: 0.2, step: 0.15}
    trainer: {max_epochs: 6}
presets:
  full: {data.source.runs: 10}
