# Linear discriminant analysis, with Ledoit-Wolf shrinkage.
_target_:
  classification: sklearn.discriminant_analysis.LinearDiscriminantAnalysis
solver: lsqr
shrinkage: auto
