# With no labels: take batch norm's statistics from the calibration windows.
name: batch_norm
