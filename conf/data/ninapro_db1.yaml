# Ninapro DB1 (Atzori et al., 2014): 10 EMG envelopes, finger movements, and a 22-sensor glove.
name: ninapro_db1
files: "**/{subject}_A1_E{exercise}.mat"
default_select: {exercise: [1]}
rate: 100
streams: {emg: ["emg*"]}
fields: {repetition: {column: rerepetition, fill: next}}
target: {column: restimulus}
