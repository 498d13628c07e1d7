# The four time-domain features of Hudgins et al. (1993), the usual baseline for EMG.
mav: {}
waveform_length: {}
zero_crossings: {}
slope_changes: {}
