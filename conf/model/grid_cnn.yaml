# A 2-D CNN over an electrode array's grid. Needs the electrodes' positions.
_target_: bcidl.models.GridCNN
filters: [32, 32]
kernel: 3
pool: 2
hidden: [64]
drop_prob: 0.25
