# A branch for each stream, at its own rate, joined by fully connected layers.
_target_: bcidl.models.Fusion
width: 64
hidden: [64]
drop_prob: 0.2
