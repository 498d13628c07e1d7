# Gaussian naive Bayes.
_target_:
  classification: sklearn.naive_bayes.GaussianNB
var_smoothing: 1.0e-6
