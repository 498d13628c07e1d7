# Folds as a SLURM job array. docs/clusters.md has the other keys.
name: slurm
partition: null
account: null
gpus: 0  # on each node; 0 takes one for each of trainer.devices, if a network trains and the partition has some
nodes: 1
memory: null  # GB on each node
time: 60  # minutes; a job that needs longer is requeued and goes on
array_width: 64
wait: true
