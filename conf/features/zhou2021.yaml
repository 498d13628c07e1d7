# The five EMG features of Zhou et al. (2021).
mav: {}
zero_crossings: {}
slope_changes: {}
mean_absolute_change: {}
variance: {}
