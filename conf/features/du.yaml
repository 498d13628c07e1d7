# Du's six time-domain features for EMG, with Willison amplitude.
integrated_emg: {}
variance: {}
waveform_length: {}
zero_crossings: {}
slope_changes: {}
willison_amplitude: {}
