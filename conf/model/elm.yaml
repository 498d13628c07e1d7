# Sparse Bayesian extreme learning machine: random hidden units, pruned by their evidence.
_target_:
  classification: bcidl.models.SparseBayesianELM
n_hidden: 300
scale: 1.5
