# High against low valence in DEAP, with a deep forest for each subject; whole videos are held out.
data: deap
preprocess: none  # its authors filtered it
window: {length: 1, step: 1}
split: {by: trial, within: subject}
model: deep_forest
features: differential_entropy
