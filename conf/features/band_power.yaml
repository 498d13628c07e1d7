# Log power of delta, theta, alpha, beta and gamma in each channel.
band_power: {log: true}
