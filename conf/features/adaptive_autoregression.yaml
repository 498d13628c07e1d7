# Four autoregressive coefficients at the window's end, by recursive least squares.
adaptive_autoregression: {order: 4}
