# PhysioNet motor imagery (Schalk et al., 2004): 64-channel EEG, imagined left against right fist.
name: eegmmidb
files: "{subject}/{subject}R{run}.edf"
default_select: {run: [4, 8, 12]}  # 3, 7 and 11 are the executed movements
target: {events: {T1: left, T2: right}}
