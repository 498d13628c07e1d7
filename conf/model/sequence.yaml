# A causal network that also uses the seconds before each window (window.context), trained on stretches of signal.
_target_: bcidl.models.Sequence
body: convolutional
width: 64
drop_prob: 0.1
gain_jitter: 0.15
# A batch holds stretches, and so an epoch has few steps and is soon over.
fit: {batch_size: 8, lr: 0.005, weight_decay: 0.3}
trainer: {max_epochs: 300}
