# Fang et al. 2021: five emotions from 32 EEG channels, with a deep forest on band power and entropy.
# On DEAP: data=deap/five. The paper's likely protocol, which leaks: split.by=window split.allow_leak=true.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg:
        channels: [Fp1, AF3, F3, F7, FC5, FC1, C3, T7, CP5, CP1, P3, P7, PO3, O1, Oz, Pz,
                   Fp2, AF4, Fz, F4, F8, FC6, FC2, Cz, C4, T8, CP6, CP2, P4, P8, PO4, O2]
        rate: 128
        bands: 1
    classes: [angry, happy, sad, pleasant, neutral]
    runs: 1
    repetitions: 8
    trial: 12
    rest: 3
  target: {events: [angry, happy, sad, pleasant, neutral]}
preprocess:
  band_pass: {low: 4, high: 45}
window: {length: 5, step: 1}  # five 1 s segments, and a cubic through them: Savitzky-Golay (5, 3)
split: {by: trial, within: subject, k: 5}
features: &features
  band_power: &bands {bands: [[4, 7], [8, 13], [13, 30], [31, 47], [0, null]], segment: 1, overlap: 0, smooth: 3}
  differential_entropy: *bands
model:
  _target_: bcidl.models.DeepForestClassifier
  kinds: [random, random]
  max_features: [sqrt, log2]
  n_estimators: 120
  criterion: entropy
  max_depth: 14
  min_samples_split: 5
  min_samples_leaf: 1
variants:
  mRMR: {features.mrmr: {keep: 0.1}}
  forest: &forest {model: {_target_: sklearn.ensemble.RandomForestClassifier, criterion: entropy}, features: *features}
  SVM: &svm {model: {name: svm, kernel: linear, C: 0.8}, features: *features}
  kNN: &knn {model: knn, features: *features}
presets:
  full:  # videos of a minute, and each classifier with mRMR too
    data.source.trial: 60
    variants.forest, mRMR: {<<: *forest, features.mrmr: {keep: 0.1}}
    variants.SVM, mRMR: {<<: *svm, features.mrmr: {keep: 0.1}}
    variants.kNN, mRMR: {<<: *knn, features.mrmr: {keep: 0.1}}
