# langlois2021 on five gestures, with two force sensors as the pads and no robot; one take is left out.
defaults: [../langlois2021]
data: {name: emg_fmg, streams: {emg: [A1, A2], pressure: [A3, A4]}}
data.kinds: null  # the dataset's are for a stream named force
preprocess.low_pass_2: null
window: {step: 0.225, active: 0.3}  # contractions aren't labelled
split: {by: take, within: null}
features.mean.streams: [pressure]
variants: {EMG: {model.streams: [emg]}, pressure: {model.streams: [pressure]}}
