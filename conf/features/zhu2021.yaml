# The eight facial EMG features of Zhu et al. (2021).
mav: {}
rms: {}
mean_change: {}
mean_absolute_change: {}
maximum: {}
zero_crossings: {}
variance: {}
autoregression: {order: 3}
