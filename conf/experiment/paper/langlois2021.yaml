# Langlois et al. 2021: four phases of a lift from one EMG channel, four pressure pads and a robot's force, by kNN.
# Your recordings: data=FILE.yaml, with the fields subject, run and cycle, and the streams emg, pressure and force.
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams: {emg: {channels: [biceps], rate: 2000}, pressure: {channels: 4, rate: 10}, force: {channels: 1, rate: 1000}}
    classes: [idle, reach_forward, lift_box, reach_back]
    trial: 2.5
    rest: 0
    repetitions: 6
    runs: 3
  streams: {emg: [emg], pressure: [pressure], force: [force]}
  fields: {cycle: {column: repetition}}
  target: {column: label}
preprocess:
  band_pass: {low: 15, high: 400, streams: [emg]}
  low_pass: {cutoff: 2, order: 2, streams: [pressure]}
  low_pass_2: {cutoff: 2, order: 1, streams: [force]}
window: {length: 0.3, step: 0.2}  # the paper's 0.225 s is no whole number of pressure samples
split: {by: cycle, within: [subject, run], k: all}
model: {name: knn, metric: cosine, n_neighbors: 5}  # the paper's 1,001 are more than a run has windows
features:
  rms: &emg {streams: [emg]}
  waveform_length: *emg
  enhanced_mav: *emg
  mean_absolute_change: *emg
  variance: *emg
  square_integral: *emg
  mav: *emg
  integrated_emg: *emg
  slope_changes: *emg
  zero_crossings: *emg
  mean: {streams: [pressure, force]}
  total_pressure: &pads {streams: [pressure]}
  differential_pressure: *pads
  centre_of_pressure: *pads
  neighbourhood_components: {}
variants:
  EMG: {model.streams: [emg]}
  pressure: {model.streams: [pressure]}
  force: {model.streams: [force]}
  EMG and pressure: {model.streams: [emg, pressure]}
  EMG and force: {model.streams: [emg, force]}
  pressure and force: {model.streams: [pressure, force]}
presets:
  full: {data.source.runs: 7}
