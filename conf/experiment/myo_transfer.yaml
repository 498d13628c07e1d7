# myo_cnn, pretrained on the 22 other people; the learning curve gives one calibration cycle of the four.
defaults: [myo_cnn]
transfer: {name: full, source: {select: {group: [PreTraining]}, within: []}}
protocols: {learning_curve: [0.25, 1]}
