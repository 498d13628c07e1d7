# EEGNet (Lawhern et al., 2018), with braindecode's arguments and weights.
_target_: bcidl.models.EEGNet
features: raw
F1: 8
D: 2
kernel_length: 64
drop_prob: 0.25
