# george2021 on both hips' moments from nine envelopes of the right leg; three speeds stand in for assistance.
defaults: [../george2021]
data: {name: ceinms_gait, target: {values: [hip_flexion_r_moment, hip_flexion_l_moment]}}
preprocess: {resample: {rate: 200}}  # the files hold envelopes, at 100 Hz
window: {step: 0.01}
split: {within: null}
protocols: &questions {matrix: speed, by: [speed]}
variants.Kalman.protocols: *questions
