# Four autoregressive coefficients of each channel.
autoregression: {order: 4}
