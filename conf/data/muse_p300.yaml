# A visual oddball with a Muse headband (Barachant): 4 EEG channels, common and rare pictures.
name: muse_p300
files: "{subject}/{session}/data_{run}.csv"
streams: {eeg: [TP9, AF7, AF8, TP10]}
target: {events: {1: common, 2: rare}}
