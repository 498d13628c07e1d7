# A 16 × 4 forearm array (Moin et al., 2018): rest and four gestures.
name: flexemg
files: "{subject}-{session}/{subject}-{run}.mat"
target: {events: ["*"]}
