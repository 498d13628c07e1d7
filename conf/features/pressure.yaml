# A row of pressure pads: each pad, their total, their differential and the centre of pressure.
mean: {}
total_pressure: {}
differential_pressure: {}
centre_of_pressure: {}
