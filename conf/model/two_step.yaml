# A first decoder tells model.groups of classes apart, and picks the second.
combine: two_step
first: {model: lda}
second: {model: lda}
