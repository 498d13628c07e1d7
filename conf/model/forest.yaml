# Extremely randomised trees (Geurts et al., 2006).
_target_:
  classification: sklearn.ensemble.ExtraTreesClassifier
  regression: sklearn.ensemble.ExtraTreesRegressor
n_estimators: 100
classification:
  max_features: sqrt
  min_samples_leaf: 2
regression:
  max_features: 0.33
  min_samples_leaf: 5  # each leaf stores every target, so this sets the exported file's size
