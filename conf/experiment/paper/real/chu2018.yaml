# chu2018 on PhysioNet's imagined left fist, right fist and rest; each subject's last run is held out.
defaults: [../chu2018]
data: {name: eegmmidb, target: {events: {T0: rest, T1: left, T2: right}}}
window: {trial: [0, 4]}  # a cue lasts 4.1 s
split: {by: run, test: [12]}
