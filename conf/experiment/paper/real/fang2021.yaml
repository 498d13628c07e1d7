# fang2021 on a Muse headband: three mental states; within each subject, one session is left out.
defaults: [../fang2021]
data: muse_states
split: {by: session, k: all}
variants.subjects held out: {split: {by: subject, within: null}}
variants.windows shuffled: {split: {by: window, k: 5, allow_leak: true}}
