# Deep forest (Zhou and Feng, 2017): layers of forests, added while held-out trials gain.
_target_:
  classification: bcidl.models.DeepForestClassifier
  regression: bcidl.models.DeepForestRegressor
kinds: [random, extra]  # a layer has a forest for each pair of kinds and max_features
n_estimators: 90
max_layers: 5
scan: []  # widths for multi-grained scanning
classification:
  max_features: [sqrt]
  min_samples_leaf: 2
regression:
  max_features: [0.33]
  min_samples_leaf: 10
