# One GPU if there is one, otherwise the CPU.
max_epochs: 20
accelerator: auto
devices: 1
