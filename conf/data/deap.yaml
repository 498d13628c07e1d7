# DEAP (Koelstra et al., 2012), in either preprocessed form. data.derive.ratings.scheme: valence, arousal or five.
name: deap
files: "**/s{subject}.*at"
streams: {eeg: [eeg]}
derive: {ratings: {scheme: valence}}
target: {events: ["*"]}
