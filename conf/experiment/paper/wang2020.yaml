# Wang et al. 2020: CMA-ES shapes a cycling task's speed curve to its rider, beside random curves.
# With your own bicycle: loop.objective._target_=module.Name, which gets a curve and gives its score.
loop:
  objective: {_target_: bcidl.runtime.cycling.SimulatedRides, weight: 1}  # accuracy + weight × effort
  bounds: {start: [0, 6], transition: [0, 12], end: [0, 6]}  # m/s, s, m/s
  start: {start: 2.5, transition: 4, end: 5.5}
  constraints: [bcidl.runtime.cycling.is_rideable]
  sigma: 2
  population: 4
  parents: 2
  generations: 25  # a minute each
  seeds: 10  # a rider each
  controls: [start, random]
presets:
  full: {}  # the settings above are the paper's own
