# Flicker (SSVEP): filter-bank canonical correlation, at the frequencies in the classes' names or in `frequencies`.
cca: {}
