"""Windows as indices into preprocessed signals."""
