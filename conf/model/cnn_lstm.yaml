# Strided convolutions over time, then an LSTM.
_target_: bcidl.models.CNNLSTM
filters: [64, 64]
kernel: 3
hidden: 96
drop_prob: 0.2
