# Fine-tune with the convolutions and their batch norms frozen.
name: freeze_conv
