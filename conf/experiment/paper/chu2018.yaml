# Chu et al. 2018: six imagined movements of one arm; filter-bank CSP and an SVM, beside five other feature sets.
# Your own data needs the field subject. With windows on both sides of the split: split.by=window split.allow_leak=true.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg: {channels: 64, rate: 1000, erd: 0.8, eyes: 1}
    classes: &classes [flexion, extension, supination, pronation, close, open]
    runs: 3
    repetitions: 5
    trial: 5
    rest: 3
  target: {events: *classes}
preprocess:
  band_pass: {low: 8, high: 35, order: 5}
  resample: {rate: 100}
window: {trial: [1, 5], length: 1, step: 0.2}
split: {by: trial, within: subject, k: 4}
features: &filter_bank
  ica: &ica {components: 32}
  filter_bank_csp: {bands: [[8, 16], [17, 25], [26, 32]], components: 4, relative: true}
model:
  _target_: sklearn.model_selection.GridSearchCV
  estimator: {_target_: sklearn.svm.SVC}
  param_grid: {C: [1, 4], gamma: [0.002, 0.01]}
  cv: 5
variants:
  LDA: {model: lda, features: *filter_bank}
  CSP: &csp {features: {ica: *ica, csp: {components: 4, relative: true}}}
  regularised CSP: &regularised {features: {ica: *ica, csp: {components: 4, relative: true, shrinkage: 0.1}}}
  autoregression: &autoregression {features: {ica: *ica, adaptive_autoregression: {order: 4}}}
  Welch: &welch {features: {ica: *ica, band_power: {bands: [[8, 13], [13, 18], [18, 23], [23, 28]], segment: 0.5, log: true}}}
  wavelets: &wavelets {features: {ica: *ica, gabor_power: {bands: [[8, 13.5], [13.5, 19], [19, 24.5], [24.5, 30]], log: true}}}
presets:
  full:
    data.source.runs: 10
    model.param_grid: {C: [0.1, 0.5, 1, 2, 3, 4, 5], gamma: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 5]}
    variants:
      - {SVM: {}, LDA: {model: lda}}
      - CSP: *csp
        regularised CSP: *regularised
        autoregression: *autoregression
        Welch: *welch
        wavelets: *wavelets
    variants.LDA: {model: lda, features: *filter_bank}
