# Five classes from a 16 × 4 array, with a CNN over its grid; tested on another day's session.
data: {name: flexemg, select: {session: [Session1Train, Session2Test]}}
window: {trial: [1, 4], length: 0.25, step: 0.05}
split: {by: session, within: subject, train: [Session1Train], test: [Session2Test]}
model: grid_cnn
features: {frames: {count: 5}, rms: {log: true}}
trainer: {max_epochs: 8}
