# A temporal convolutional network (Bai et al., 2018), deep enough to see the whole window.
_target_: bcidl.models.TCN
filters: 48
kernel: 3
drop_prob: 0.1
