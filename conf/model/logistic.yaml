# Multinomial logistic regression with an L2 penalty.
_target_:
  classification: sklearn.linear_model.LogisticRegression
C: 1.0
max_iter: 300
