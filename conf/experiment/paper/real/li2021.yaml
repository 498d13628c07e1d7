# li2021 on seven gestures from the Myo armband, for each of 17 subjects; tested on two later sessions.
defaults: [../li2021]
data: myo
split: {by: session, train: [training0], test: [Test0, Test1]}
control: {parts: [onset: {threshold: 50}, consecutive: {votes: 3}]}  # the armband sends counts
