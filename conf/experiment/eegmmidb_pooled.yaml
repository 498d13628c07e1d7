# eegmmidb_csp's protocol, where each subject's decoder also learns from the other subjects' imagined runs.
data: eegmmidb
preprocess: motor
window: {trial: [0.5, 3.5]}
split: {by: run, within: subject, k: all}
model: {name: logistic, C: 2}
features: {tangent_space: {}, standardize: {by: vector}}
transfer: pooled
