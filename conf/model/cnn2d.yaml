# A 2-D CNN on spectrograms, or on an image of features or samples over time.
_target_: bcidl.models.ImageCNN
filters: [16, 32]
kernel: 3
pool: 2
hidden: [64]
drop_prob: 0.25
