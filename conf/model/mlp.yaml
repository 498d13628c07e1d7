# A multilayer perceptron on one vector of features for each window.
_target_: bcidl.models.MLP
hidden: [128, 64]
activation: relu
drop_prob: 0.2
