# qin2021 on Ninapro's 22 glove sensors. There is no later day; repetitions 2, 5 and 7 are held out.
defaults: [qin2021_wrist_angles]
data: {name: ninapro_db1, target: {values: ["glove*"]}}
preprocess: none  # the electrodes give envelopes, at 100 Hz
split: {by: repetition, within: subject, test: [2, 5, 7]}
variants:  # no SVR, which takes one machine for each sensor
  linear: {model: ridge, features: &means {frames: {count: 6}, mean: {}, min_max: {}}}
  kNN: {model: knn, features: *means}
  tree: {model: tree, features: *means}
presets:
  full: {split: {test: null, k: 5}}
