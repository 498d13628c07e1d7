# A log-magnitude image of each channel, 16 frequencies by 16 times at any rate.
spectrogram: {rows: 16, columns: 16, magnitude: true, log: true}
