# Pretrained on day 1; on each later day, adapted with one repetition and tested on the rest.
data: unibo_inail
preprocess: none  # the electrodes give envelopes
window: {length: 0.15, step: 0.05}
split: {by: repetition, within: [subject, day], train: [1]}
model: cnn
augment: {gain: {}}  # chosen on day 1 alone, which is never tested
trainer: {max_epochs: 15}
transfer: {name: freeze_conv, source: {select: {day: [1]}}}
