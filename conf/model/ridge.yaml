# Linear least squares with an L2 penalty.
_target_:
  classification: sklearn.linear_model.RidgeClassifier
  regression: sklearn.linear_model.Ridge
alpha: 1.0
