# george2021 on both hips' moments from nine envelopes of the right leg; three speeds stand in for assistance.
defaults: [../george2021]
data: {name: ceinms_gait, target: {values: [hip_flexion_r_moment, hip_flexion_l_moment]}}
preprocess: {resample: {rate: 200}}  # the files hold envelopes, at 100 Hz
window: {step: 0.01}
split: {within: null}
protocols: &questions {matrix: speed, by: [speed]}
variants.Kalman.protocols: *questions
presets:
  full:  # nine channels, not sixteen
    variants:
      - {CNN: {}, Kalman: {model: kalman, features: latest}}
      - 1 channel: {features.gram_schmidt.keep: 1}
        2 channels: {features.gram_schmidt.keep: 2}
        3 channels: {features.gram_schmidt.keep: 3}
        4 channels: {features.gram_schmidt.keep: 4}
        5 channels: {features.gram_schmidt.keep: 5}
        6 channels: {features.gram_schmidt.keep: 6}
        7 channels: {features.gram_schmidt.keep: 7}
        8 channels: {features.gram_schmidt.keep: 8}
    variants.Kalman: {model: kalman, features: latest, protocols: "${protocols}"}
