# One GPU, in mixed precision.
max_epochs: 20
accelerator: gpu
devices: 1
precision: bf16-mixed
