# Support vector machine with a Gaussian kernel; probabilities are calibrated on held-out trials.
_target_:
  classification: sklearn.svm.SVC
  regression: sklearn.svm.SVR
kernel: rbf
C: 1.0
gamma: scale
