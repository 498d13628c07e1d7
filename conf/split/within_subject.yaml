# A decoder for each subject, in five folds.
within: subject
