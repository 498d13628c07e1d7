# Rare against common pictures, by the evoked response and LDA; one session is left out.
data: muse_p300
window: {trial: [0, 0.8]}
split: {by: session, k: all}
model: lda
features: erp
