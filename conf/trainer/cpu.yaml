# The CPU, even where there is a GPU.
max_epochs: 20
accelerator: cpu
devices: 1
