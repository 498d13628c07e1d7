# Three mental states from a Muse headband, with a deep forest; one subject is left out.
data: muse_states
window: {length: 1, step: 0.5}
split: {by: subject, k: all}
model: deep_forest
