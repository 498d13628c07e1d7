# UniBo-INAIL (Zanghieri et al., 2023): 4 EMG envelopes and 6 classes, over days and arm postures.
name: unibo_inail
files: "**/user_{subject}_day_{day}_posture_{posture}.mat"
rate: 500
streams: {emg: ["emg*"]}
kinds: {emg: envelope}
fields: {repetition: {column: gestureCounter, fill: next}}
target: {column: relabel}
