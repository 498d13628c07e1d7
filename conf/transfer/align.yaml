# With no labels: Euclidean alignment to the calibration windows.
name: align
