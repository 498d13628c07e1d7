# The mu and beta rhythms, for motor EEG.
band_pass: {low: 8, high: 30}
