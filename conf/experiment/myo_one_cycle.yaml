# myo_cnn's test sessions after one 5 s contraction of each gesture, with what the 22 other people can add.
data:
  name: myo
  skip: ["EvaluationDataset/*/training0/classe_[7-9].dat", "EvaluationDataset/*/training0/classe_??.dat"]
preprocess: none  # the armband filters
window: {length: 0.26, step: 0.025}
split: {by: session, within: subject, train: [training0], test: [Test0, Test1]}
model: lda
transfer: {name: pooled, source: {select: {group: [PreTraining]}}}
