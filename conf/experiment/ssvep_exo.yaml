# Three flickers and rest, by filter-bank CCA and LDA; within each subject, one session is left out.
data: ssvep_exo
window: {trial: [1, 5]}
split: {by: session, within: subject, k: all}
model: lda
features: cca
