# Simulated: a 32-channel forearm array, and three joint angles to decode.
source: {_target_: bcidl.datasets.Simulator}
target: {values: [flexion, rotation, grip]}
