# An LSTM, read at the window's last step.
_target_: bcidl.models.LSTM
hidden: 64
layers: 1
drop_prob: 0.2
