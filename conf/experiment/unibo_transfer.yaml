# Pretrained on day 1; on each later day, adapted with one repetition and tested on the rest.
data: unibo_inail
preprocess: none  # the electrodes give envelopes
window: {length: 0.15, step: 0.05}
split: {by: repetition, within: [subject, day], train: [1]}
model: cnn
# These two were chosen by adapting to day 1 from the later days' first repetitions, none of which is tested here.
features: {compress: {share: 0.5}, frames: {count: 5}, mean: {}}
fit: {batch_size: 32}
trainer: {max_epochs: 15}
transfer: {name: freeze_conv, source: {select: {day: [1]}}}
