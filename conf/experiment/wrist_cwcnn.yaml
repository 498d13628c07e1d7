# Two wrist angles from four EMG channels, with a channel-wise CNN; takes 1, 2 and 3 are held out in turn.
data: wrist_angles
preprocess:
  high_pass: {cutoff: 20}
  envelope: {cutoff: 10}
  resample: {rate: 120}
window: {length: 0.5, step: 0.1}
split: {by: take, test: [[1], [2], [3]]}
model: cwcnn
trainer: {max_epochs: 25}
