# A mean of strong decoders, weighed on inner folds.
combine: auto
budget: 600  # seconds in each fold
context: true  # use the seconds before each window, where the target is continuous in time
pool: true  # learn from the other subjects too, where split.within names the subject
candidates:  # by the kind of preprocessed signal; those that don't suit the study are passed over
  eeg:
    tangent: &tangent
      model: &penalised
        _target_: {classification: sklearn.linear_model.LogisticRegression, regression: sklearn.linear_model.Ridge}
        classification: {C: 2, max_iter: 300}
      features: {tangent_space: {}, standardize: {by: vector}}
    csp: {model: *penalised, features: {csp: {shrinkage: 0.1}, standardize: {by: vector}}}
    power: {model: default, features: band_power}
    evoked: {model: default, features: erp}
    slow potentials: {model: default, preprocess: {low_pass: {cutoff: 10}}, features: {baseline: {}, waveform: {most: 8}}}
    flicker: {model: default, features: cca}
    forest: {model: forest, features: band_power}
    pooled tangent: {<<: *tangent, transfer: pooled}
    eegnet: {model: eegnet, fit.batch_size: 32, trainer.max_epochs: 30}
    sequence: {model: sequence}
  emg:
    linear: {model: default}
    tangent: {model: default, features: tangent_space}
    forest: {model: forest}
    pooled linear: {model: default, transfer: pooled}
    pooled tangent: {model: default, features: tangent_space, transfer: pooled}
    cnn: &cnn {model: cnn, fit.batch_size: 128, trainer.max_epochs: 12}
    sequence: {model: sequence}
  envelope:
    linear: {model: default}
    forest: {model: forest}
    pooled linear: {model: default, transfer: pooled}
    forest with context: {model: forest, window.context: 1}
    cnn: *cnn
    sequence: {model: sequence}
  mixed:
    linear: {model: default}
    forest: {model: forest}
    pooled linear: {model: default, transfer: pooled}
    fusion: {model: fusion}
    sequence: {model: sequence}
