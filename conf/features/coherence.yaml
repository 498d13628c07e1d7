# Coherence from 8 to 30 Hz between two streams, such as EEG and EMG. Needs two streams.
coherence: {}
