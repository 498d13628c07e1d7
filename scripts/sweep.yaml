# A Weights & Biases sweep: `wandb sweep scripts/sweep.yaml`, then `wandb agent ID` on each machine.
# Put your own study in place of the quickstart. The best trial's score is too high, since it was chosen on the test
# folds: confirm it on recordings that the sweep never saw, or tune inside each fold with `search`.
method: bayes
run_cap: 20
metric: {name: r2, goal: maximize}  # balanced_accuracy, for classes
parameters:
  fit.lr: {distribution: log_uniform_values, min: 0.00001, max: 0.01}
  fit.batch_size: {values: [32, 64, 128]}
  window.length: {values: [0.3, 0.5]}
command:
  - ${env}
  - bcidl
  - train
  - +experiment=quickstart
  - logger=wandb
  - export.models=false
  - ${args}
