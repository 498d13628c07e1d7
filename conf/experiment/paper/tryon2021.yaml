# Tryon and Trejos 2021: the lifted weight from EEG and EMG together, with CNNs on spectrograms and on signals.
# Your own data needs the streams eeg (3 channels) and emg (2), and the fields subject, run (1 to 3) and speed.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams:
      eeg: {channels: [C3, C4, Cz], rate: 4000}
      emg: {channels: [biceps, triceps], rate: 4000}
    classes: {0 lb: 0.5, 3 lb: 1, 5 lb: 1.4}
    similarity: 0.8  # it is one movement, whatever the weight
    conditions: {speed: {slow: 0.9, fast: 1}}
    runs: 3
    repetitions: 3
    trial: 2
    rest: 3
    mains: 60
  target: {events: [0 lb, 3 lb, 5 lb]}
preprocess:
  band_pass: {low: 0.5, high: 40, order: 3, streams: [eeg]}
  band_pass_2: {low: 20, high: 500, order: 4, streams: [emg]}
window: {length: 0.25, step: 0.125}
split: {by: run, within: subject, test: [3]}
features: &spectrograms
  spectrogram: {streams: [eeg], band: [0.5, 40], rows: 32, columns: 68, segment: 0.014, magnitude: true}
  spectrogram_2: {streams: [emg], band: [20, 500], rows: 32, columns: 68, segment: 0.014, magnitude: true}
model:  # grouped: one image, with the EEG above the EMG
  name: cnn2d
  arrange: rows
  filters: [8, 8, 16]
  padding: valid
  batch_norm: false
  hidden: [60, 40]
  drop_prob: 0.2
fit: {batch_size: 32, optimizer: adam, lr: 2.0e-3, weight_decay: 0, schedule: constant, patience: 5}
trainer: {max_epochs: 12}
protocols: {without_stream: true, by: [speed]}
variants:
  mixed: {model.order: [0, 3, 1, 4, 2]}
  stacked: {model.arrange: depth}
  split convolution:
    {features: raw, model.filters: [8, 8], model.kernel: [[1, 15], [all, 1]], model.pool: [[1, 1], [1, 2]]}
  1-D convolution: {features: raw, model.kernel: [[all, 15], [1, 15], [1, 15]], model.pool: [1, 2]}
  CNN-LSTM: {model: cnn_lstm, features: *spectrograms}
presets:
  full:  # the ranges of the paper's Table 2, for each layer
    trainer: {max_epochs: 50}
    model.kernel: [[3, 3], [3, 3], [3, 3]]
    search:
      trials: 50
      folds: 2
      sampler: random
      space:
        <<: &shared
          fit.lr: &rates {low: 1.0e-5, high: 1.0e-2, log: true}
          model.hidden.0: &units [20, 40, 60, 80, 100, 120, 140, 160, 180, 200, 220, 240, 260,
                                  280, 300, 320, 340, 360, 380, 400, 420, 440, 460, 480, 500]
          model.hidden.1: *units
          model.drop_prob: &dropout [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
          model.conv_drop_prob: *dropout
          model.filters.0: &filters [8, 16, 32, 64, 128, 256, 512, 1024]
          model.filters.1: *filters
        model.filters.2: *filters
        model.kernel.0: [[3, 3], [5, 5]]
        model.kernel.1: [[3, 3], [5, 5]]
        model.kernel.2: [[3, 3], [5, 5], [7, 7]]
    variants.stacked.search: {space: {<<: *shared, model.filters.2: *filters}}
    variants.split convolution.search:
      space:
        <<: *shared
        model.filters.0: &fewer [8, 16, 32, 64, 128, 256, 512]
        model.filters.1: *fewer
        model.kernel.0.1: &widths [3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29,
                                   31, 33, 35, 37, 39, 41, 43, 45, 47, 49, 51, 53, 55]
    variants.1-D convolution.search:
      space: {<<: *shared, model.filters.2: *filters, model.kernel.0.1: *widths, model.kernel.1.1: *widths,
              model.kernel.2.1: *widths}
    variants.CNN-LSTM.search: {space: {fit.lr: *rates, model.drop_prob: *dropout}}  # the paper has no design
