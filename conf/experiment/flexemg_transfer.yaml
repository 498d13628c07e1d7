# flexemg_cnn after a large shift: pretrained on session 1, adapted with one file of session 3.
defaults: [flexemg_cnn]
data: {select: {session: [Session3Train, Session3Test]}, skip: [001-Session3Train/001-002.mat]}
split: {train: [Session3Train], test: [Session3Test]}
transfer: {name: full, source: {select: {session: [Session1Train]}}}
