# Power and differential entropy of theta, alpha, beta, gamma and the whole signal (Fang et al., 2021).
band_power: {bands: [[4, 7], [8, 13], [13, 30], [31, 47], [0, null]], overlap: 0}
differential_entropy: {bands: [[4, 7], [8, 13], [13, 30], [31, 47], [0, null]], overlap: 0}
