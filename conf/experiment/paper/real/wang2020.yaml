# wang2020's engagement index on a Muse headband: concentrating against relaxed, with one subject left out.
defaults: [../wang2020]
loop: null
data: {name: muse_states, select: {state: [concentrating, relaxed]}, streams: {eeg: [AF7, AF8]}}  # it has no Fz
preprocess: none
window: {length: 15, step: 3}
split: {by: subject, k: all}
model: lda
features:
  engagement: {}
