# chen2021 on PhysioNet's right fist against the rest before it, executed and imagined.
defaults: [../chen2021]
data:
  name: eegmmidb
  default_select: {run: [3, 4, 7, 8, 11, 12]}
  derive:
    cycles: {field: run, name: task, values: [imagined, executed]}  # even runs and odd ones
    preceding: {events: [T2], seconds: 5, label: idle}
  streams:  # FT7/8 and TP7/8 stand in for FT9/10 and TP9/10
    eeg: [Fp1, Fz, F3, F7, FT7, FC5, FC1, C3, T7, TP7, CP5, CP1, Pz, P3, P7, O1,
          O2, P4, P8, TP8, CP6, CP2, Cz, C4, T8, FT8, FC6, FC2, F4, F8, Fp2]
  target: {events: {T2: task, idle: idle}}
variants:
  left hemisphere: {features.pick.names: [Fp1, Fz, F3, F7, FT7, FC5, FC1, C3, T7, TP7, CP5, CP1, Pz, P3, P7]}
  right hemisphere: {features.pick.names: [O2, P4, P8, TP8, CP6, CP2, Cz, C4, T8, FT8, FC6, FC2, F4, F8, Fp2]}
