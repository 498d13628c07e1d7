# Gradient-boosted trees on binned features.
_target_:
  classification: sklearn.ensemble.HistGradientBoostingClassifier
  regression: sklearn.ensemble.HistGradientBoostingRegressor
max_iter: 100
learning_rate: 0.1
max_leaf_nodes: 15
min_samples_leaf: 5
max_bins: 63
l2_regularization: 1.0
early_stopping: false  # true holds out a tenth of the training trials
