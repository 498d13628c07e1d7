# One decision tree (CART).
_target_:
  classification: sklearn.tree.DecisionTreeClassifier
  regression: sklearn.tree.DecisionTreeRegressor
classification:
  min_samples_leaf: 2
regression:
  min_samples_leaf: 10
