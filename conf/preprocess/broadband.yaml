# Broadband EEG.
band_pass: {low: 1, high: 40}
