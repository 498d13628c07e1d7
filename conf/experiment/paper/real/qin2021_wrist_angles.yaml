# qin2021 on two wrist angles from four channels. There is no later day; takes 1, 2 and 3 are held out in turn.
defaults: [../qin2021]
data: wrist_angles
split: {by: take, within: null, test: [[1], [2], [3]]}
transfer: none
variants:
  linear: {model: ridge, features: &means {frames: {count: 6}, mean: {}, min_max: {}}}
  SVR: {model: svm, features: *means}
  kNN: {model: knn, features: *means}
  tree: {model: tree, features: *means}
presets:
  full: {split: {test: null, k: 5}}
