# Each fold on two devices, by DDP.
max_epochs: 20
accelerator: auto
devices: 2
