# Fine-tune every layer, the convolutions at a lower rate.
name: full
early_lr: 0.3
