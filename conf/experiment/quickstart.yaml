# Simulated forearm array → three joint angles, with a channel-wise CNN.
data: simulator
preprocess:
  high_pass: {cutoff: 20}
  notch: {frequency: 50, harmonics: 3}
  envelope: {cutoff: 10}
  resample: {rate: 100}
window: {length: 0.5, step: 0.1}
split: {by: run, k: all}
model: cwcnn
trainer: {max_epochs: 15}
