# myo_cnn, pooled with the 22 other people; the learning curve gives one calibration cycle of the four.
defaults: [myo_cnn]
# These were chosen on the 22, of whom one half was the pool for the other.
model: {drop_prob: 0.4}
features: {frames: {count: 2}, mav: {log: true}, waveform_length: {log: true}, tangent_space: {shrinkage: 0.05}}
transfer: {name: pooled, source: {select: {group: [PreTraining]}}, forget: 0.5}
protocols: {learning_curve: [0.25, 1]}
