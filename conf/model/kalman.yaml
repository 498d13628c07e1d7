# Kalman filter for continuous targets; its state carries from one window to the next.
_target_:
  regression: bcidl.models.Kalman
shrinkage: 0.01
