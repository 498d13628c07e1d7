# li2021 on seven gestures from the Myo armband, for each of 18 subjects; tested on the next session.
defaults: [../li2021]
data: {name: myo, select: {session: [training0, Test0]}}
split: {by: session, train: [training0], test: [Test0]}
control: {parts: [onset: {threshold: 50}, consecutive: {votes: 3}]}  # the armband sends counts
export: {models: false}  # Lempel-Ziv complexity is slow to export, and there are 18 decoders
