# zhou2021 on five gestures, with two force sensors in place of the tracked hand; one take is left out.
defaults: [../zhou2021]
data: {name: emg_fmg, streams: {emg: [A1, A2], hand: [A3, A4]}}
data.kinds: null  # the dataset's are for a stream named force
preprocess.band_pass.high: 450  # at 1 kHz
window: {trial: null, active: 0.3}  # contractions aren't labelled
split: {by: take, within: null, k: all}
features.skeleton: null
protocols: &faults {failed_channels: [1]}
variants.decision fusion: {features: {skeleton: null}, protocols: *faults}
variants.EMG alone.protocols: *faults
presets:
  full:  # two muscles, not four
    variants:
      - feature fusion: {}
        decision fusion:
          model: &vote
            name: ensemble
            members: {emg: {model: {name: lda, streams: [emg]}}, hand: {model: {name: lda, streams: [hand]}}}
          features: "${features}"
        EMG alone: {model.streams: [emg]}
      - {A1: {data.streams.emg: [A1]}, A2: {data.streams.emg: [A2]}}
    variants.decision fusion: {model: *vote, features: "${features}", protocols: *faults}
    variants.EMG alone: {model.streams: [emg], protocols: *faults}
    variants.hand alone: {model.streams: [hand]}
