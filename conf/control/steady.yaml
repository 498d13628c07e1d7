# For any classifier: rest when unsure, and let five windows vote.
parts:
  - confidence: {threshold: 0.6}
  - majority: {votes: 5}
