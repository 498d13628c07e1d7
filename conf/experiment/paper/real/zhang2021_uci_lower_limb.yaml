# zhang2021's image and models on the knee's angle, for 22 people: without contact signals there are no phases.
defaults: [../zhang2021]
data: {name: uci_lower_limb, read: {names: [RF, BF, VM, ST, knee]}, streams: {emg: [RF, BF, VM, ST]}, target: {values: [knee]}}
split: {within: subject, test: [4]}  # the last fifth of each walk
features: &image {frames: {count: 20}, mav: {}, rms: {}}
variants:
  LSTM: {model: lstm, features: *image}
  MLP: {model: mlp, features: *image}
  SVR: {model: svm, features: *image}
