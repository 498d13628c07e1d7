# EMG's envelope: high-pass, rectify, smooth.
high_pass: {cutoff: 20}
envelope: {cutoff: 10}
