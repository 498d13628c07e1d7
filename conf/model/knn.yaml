# k nearest neighbours, by Euclidean distance or with model.metric=cosine.
_target_:
  classification: sklearn.neighbors.KNeighborsClassifier
  regression: sklearn.neighbors.KNeighborsRegressor
n_neighbors: 5
metric: euclidean
weights: uniform
