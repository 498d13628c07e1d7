# A general CNN over time: strided convolutions and a hidden layer.
_target_: bcidl.models.CNN
filters: 48
layers: 2
kernel: 5
hidden: 128
drop_prob: 0.2
