# The ten EMG features of Langlois et al. (2021), then selection by neighbourhood components.
rms: {}
waveform_length: {}
enhanced_mav: {}
mean_absolute_change: {}
variance: {}
square_integral: {}
mav: {}
integrated_emg: {}
slope_changes: {}
zero_crossings: {}
neighbourhood_components: {}
