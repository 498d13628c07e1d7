# Muse headband (Bird et al., 2018): 4 EEG channels, three mental states.
name: muse_states
files: "subject{subject}-{state}-{session}.csv"
streams: {eeg: [TP9, AF7, AF8, TP10]}
target: {path: state}
