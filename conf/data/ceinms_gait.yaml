# Walking and running (CEINMS-RT): 9 leg EMG envelopes, with the right leg's moments and gait phases.
name: ceinms_gait
files: ["{speed}/emgFilt.sto", "{speed}/ik.sto", "{speed}/id.sto", "{speed}/XLD.mot"]
streams: {emg: [emg]}
derive: {gait_phases: {foot: ground_force_vy, other_foot: l_ground_force_vy, threshold: 40}}
target: {values: [hip_flexion_r_moment, knee_angle_r_moment, ankle_angle_r_moment]}
