# Tang et al. 2019: which arm from CSP, then which of its movements from EEG-EMG coherence.
# Your own data needs the streams eeg (with C3 and C4) and emg, the field subject, and these six classes.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg:
        channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6,
                   CP5, CP3, CP1, CPz, CP2, CP4, CP6, P5, P3, P1, Pz, P2, P4, P6]
        rate: 500
        coherence: 1
      emg: {channels: [left FDS, left ED, left biceps, right FDS, right ED, right biceps], rate: 500}
    classes: &classes [left_fist, left_hand, left_elbow, right_fist, right_hand, right_elbow]
    runs: 3
    repetitions: 10
    trial: 4
    rest: 3
  target: {events: *classes}
preprocess:
  band_pass: {low: 8, high: 30}
  resample: {rate: 100}
window: {trial: [0, 4]}
split: {by: trial, within: subject, k: 5}
model:
  combine: two_step
  groups: {left: [left_fist, left_hand, left_elbow], right: [right_fist, right_hand, right_elbow]}
  first: &arm
    model: elm
    model.streams: [eeg]
    features:
      tuned_csp: {relative: true, equalize: true}
  second: &movement
    model: elm
    features:
      gram_schmidt: {keep: 3, streams: [emg]}  # each arm's decoder finds its own three muscles
      coherence: {streams: [eeg, emg], first: [C3, C4], band: [8, 30], resolution: 2, segment: 0.2}
variants:
  LDA: {model.first.model: lda, model.second.model: lda}
  MLP: {model.first.model: mlp, model.second.model: mlp}
  SVM: {model.first.model: svm, model.second.model: svm}
  step 1 alone:
    <<: *arm
    data.classes: {left_fist: left, left_hand: left, left_elbow: left, right_fist: right, right_hand: right,
                   right_elbow: right}
  step 2 alone, left arm: {<<: *movement, data.classes: {right_fist: null, right_hand: null, right_elbow: null}}
  step 2 alone, right arm: {<<: *movement, data.classes: {left_fist: null, left_hand: null, left_elbow: null}}
presets:
  full: {data.source.runs: 6}  # 360 trials
