# Five gestures from EMG and force sensors together, beside each alone; one take is left out.
data: emg_fmg
window: {length: 0.25, step: 0.125, active: 0.3}
split: {by: take, k: all}
model: forest
protocols: {without_stream: true}
