# The array's CNN after a large shift: pretrained on session 1, adapted with one file of session 3.
data: {name: flexemg, select: {session: [Session3Train, Session3Test]}}
