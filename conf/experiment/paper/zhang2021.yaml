# Zhang et al. 2021: four gait phases from leg EMG and the knee's angle, by a CNN without pooling.
# Your recordings: data=FILE.yaml, with the fields subject and speed, and the streams emg and knee.
data:
  source:
    _target_: bcidl.datasets.Simulator
    activity: gait
    streams:
      emg: {channels: [VM, VL, BF, ST, GA, TA], rate: 1500}
      knee: {kind: angle, channels: [knee], rate: 50}
      switches: {channels: [heel, sole, toe], rate: 50}
    conditions: {speed: [steady]}
    seconds: 45
    runs: 1
  streams: {emg: [emg], knee: [knee]}
  derive:
    switches:
      channels: [heel, sole, toe]
      classes: {swing: "000", pre_stance: "100", mid_stance: "?1?", terminal_stance: "001"}
  target: {column: phase}
preprocess: {band_pass: {low: 20, high: 450, streams: [emg]}, notch: {frequency: 50, streams: [emg]}}
window: {length: 0.4, step: 0.02}
split: {by: block, within: [subject, speed], k: 5}
model: {name: cnn2d, filters: [8, 16], pool: 1, padding: valid, batch_norm: false}  # the text gives no sizes
features: &image {frames: {count: 20}, mav: {streams: [emg]}, rms: {streams: [emg]}, mean: {streams: [knee]}}
fit: {optimizer: adam, lr: 1.0e-3, weight_decay: 0, schedule: constant, batch_size: 100}
trainer: {max_epochs: 15}
variants:
  LSTM: {model: lstm, features: *image}
  MLP: {model: mlp, features: *image}
  SVM: {model: svm, features: *image}
  CNN, EMG alone: {model.streams: [emg]}
  LSTM, EMG alone: {model: {name: lstm, streams: [emg]}, features: *image}
  MLP, EMG alone: {model: {name: mlp, streams: [emg]}, features: *image}
  SVM, EMG alone: {model: {name: svm, streams: [emg]}, features: *image}
presets:
  full:
    data.source: {conditions: {speed: [slow, medium, fast]}, runs: 3}
    trainer: {max_epochs: 300}
