# qin2021 on five classes from a 16 × 4 array: pretrained on session 1, and adapted to session 3.
defaults: [../qin2021]
data: {name: flexemg, select: {session: [Session3Train, Session3Test]}}
window: {trial: [1, 4]}
split: {by: session, train: [Session3Train], test: [Session3Test]}
transfer: {source: {select: {session: [Session1Train]}}}
variants:
  as published: {transfer.rescale: false, transfer.epochs: 5}
  first day:
    transfer: none
    data.select: {session: [Session1Train, Session1Test]}
    split: {train: [Session1Train], test: [Session1Test]}
  later day, linear: &later {transfer: none, model: ridge, features: {frames: {count: 6}, mean: {}, min_max: {}}}
  later day, SVM: {<<: *later, model: svm}
  later day, kNN: {<<: *later, model: knn}
  later day, tree: {<<: *later, model: tree}
presets:
  full: {variants.as published: null}  # the study itself is then as published
