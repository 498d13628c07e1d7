# Chen et al. 2021: the affected hand's task against idling, by CSP and LDA; attempt against imagery, by hemisphere.
# Your own data needs these channels, and the fields subject and task.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg:
        channels: [Fp1, Fz, F3, F7, FT9, FC5, FC1, C3, T7, TP9, CP5, CP1, Pz, P3, P7, O1,
                   O2, P4, P8, TP10, CP6, CP2, Cz, C4, T8, FT10, FC6, FC2, F4, F8, Fp2]
        rate: 200
        erd: 0.9
        eyes: 1
    classes: [left, right]
    conditions: {task: [attempt, imagery]}
    subjects: 4
    runs: 2
    repetitions: 15
    trial: 5
    rest: 6
  derive: {preceding: {events: [right], seconds: 5, label: idle}}  # so idle windows are at -4 to -1 s
  target: {events: {right: task, idle: idle}}
preprocess:
  band_pass: {low: 1, high: 30}
window: {trial: [1, 4]}
split: {by: trial, within: [subject, task], k: 10}
model: lda
features:
  ica: {}
  csp: {components: 6, band: [8, 30]}
variants:
  left hemisphere: &left {features.pick.names: [Fp1, Fz, F3, F7, FT9, FC5, FC1, C3, T7, TP9, CP5, CP1, Pz, P3, P7]}
  right hemisphere: &right {features.pick.names: [O2, P4, P8, TP10, CP6, CP2, Cz, C4, T8, FT10, FC6, FC2, F4, F8, Fp2]}
presets:
  full:
    split: {repeats: 10}
    data: {derive: null}  # so that mirroring comes first
    data.derive:  # two simulated patients have a right lesion; then every affected hand is the right one
      mirror: {field: subject, flip: [S02, S04], keep: [S01, S03], events: [left, right]}
      preceding: {events: [right], seconds: 5, label: idle}
    variants: {ipsilesional: *left, contralesional: *right}
