# The thirteen EMG features of Li et al. (2021), in time, frequency and complexity.
zero_crossings: {}
rms: {}
mav: {}
waveform_length: {}
variance: {}
slope_changes: {}
willison_amplitude: {}
mean: {}
standard_deviation: {}
mean_frequency: {by: amplitude}
median_frequency: {}
mean_frequency_2: {by: power}
lempel_ziv: {}
