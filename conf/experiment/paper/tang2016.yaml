# Tang et al. 2016: an elbow exoskeleton from the left hand against both feet, by CSP in each subject's own band.
# Your own data needs the fields subject and task, the classes left_hand, right_hand and feet, and `classes` as below.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg:
        channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6,
                   CP5, CP3, CP1, CPz, CP2, CP4, CP6, P5, P3, P1, Pz, P2, P4, P6]
        rate: 512
        erd: 0.7
    classes: [left_hand, right_hand, feet]
    conditions: {task: [executed, imagined]}
    subjects: 4
    runs: 1
    repetitions: 30
    trial: 5
    rest: 3
  target: {events: [left_hand, right_hand, feet]}
  classes: {right_hand: null}
preprocess:
  band_pass: {low: 8, high: 30}
  resample: {rate: 80}
window: {trial: [1, 5], length: 3, step: 0.25}  # the paper's 1 to 4 s, and on to the cue's end for the votes
split: {by: trial, within: [subject, task], k: 5}
model: lda
features: &csp
  tuned_csp:
    bands: [[8, 12], [12, 16], [14, 18], [18, 22], [8, 30]]
    spans: [[0, 3]]
    relative: true
    equalize: true
control: tang2016
protocols: {learning_curve: [0.625, 0.75, 1]}  # 50, 60 and 80 % of all trials
variants:
  SVM: {model: svm, features: *csp}
  MLP: {model: mlp, features: *csp}
  left against right hand: {data.classes: {right_hand: right_hand, feet: null}}
presets:
  full:  # 120 trials a session, and each classifier at each share for both pairs
    data.source.runs: 2
    variants:
      - left hand against feet: {protocols: "${protocols}"}
        left against right hand: {protocols: "${protocols}", data.classes: {right_hand: right_hand, feet: null}}
      - {LDA: {}, SVM: {model: svm, features: *csp}, MLP: {model: mlp, features: *csp}}
    variants.left hand against feet, LDA: null  # the study itself
