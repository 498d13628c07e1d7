# Decision fusion: the mean output of several decoders, each given as the settings that make it.
combine: vote
members:
  linear: {model: ridge}
  forest: {model: forest}
