# tryon2021 with two force sensors in the EEG's place: five gestures; the third take is held out.
defaults: [../tryon2021]
data: emg_fmg
preprocess:
  low_pass: {cutoff: 40, order: 3, streams: [force]}
  band_pass: {low: 20, high: 450, order: 4, streams: [emg]}  # the rate is 1 kHz
window: {active: 0.3}  # no markers say when the hand moves
split: {by: take, within: null, test: [a]}
features.spectrogram.streams: [force]
variants.CNN-LSTM.features.spectrogram.streams: [force]
variants.mixed: {model.order: [0, 2, 1, 3]}
protocols: {by: []}
