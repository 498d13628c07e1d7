# Five folds of whole trials.
by: trial
