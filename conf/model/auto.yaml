# The best of a few strong decoders, or an ensemble of them, chosen on inner folds.
combine: auto
budget: 600  # seconds in each fold
candidates:  # by the kind of preprocessed signal; those that don't suit the task are passed over
  eeg:
    csp: {model: lda, features: csp}
    regularized: {model: lda, features: regularized_csp}
    tangent: {model: logistic, features: tangent_space}
    power: {model: default, features: band_power}
    forest: {model: forest, features: band_power}
  emg:
    linear: {model: default}
    framed: {model: default, features: {frames: {count: 4}, rms: {log: true}, waveform_length: {log: true}}}
    tangent: {model: logistic, features: tangent_space}
    forest: {model: forest}
    cnn: {model: cnn}
  envelope:
    linear: {model: default}
    forest: {model: forest}
    cnn: {model: cnn}
  mixed:
    linear: {model: default}
    forest: {model: forest}
    fusion: {model: fusion}
