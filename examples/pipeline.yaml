# A water main: the pipe comes from a catalogue, its wall in half millimetres, the pumps whole.
name: pipeline
parameters:
  length: 24000   # m
  lift: 140       # m
  flow: 0.35      # m^3/s
variables:
  - {name: diameter, values: [0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7]}  # m
  - {name: wall, lower: 3, upper: 16, step: 0.5}                     # mm
  - {name: stations, type: integer, lower: 1, upper: 6}
  - {name: head, lower: 20, upper: 160}                              # m, at each station
definitions:
  speed: flow / (pi * diameter**2 / 4)
  friction: 0.016 * length / diameter * speed**2 / (2 * 9.81)
  pressure: 9810 * head + 1e6 * speed   # Pa, with the surge of a closing valve
  steel: 7850 * pi * diameter * wall / 1000 * length
  kilowatts: 9.81 * flow * head * stations / 0.78
# Thousands, over the life of the main. More than two stations need a crew of their own.
minimize: 0.0021 * steel + 260 * stations + 5.2 * kilowatts + (900 if stations > 2 else 0)
constraints:
  - {name: delivery, expr: stations * head >= lift + friction}
  - {name: stress_mpa, expr: pressure * diameter / (2 * wall / 1000) / 1e6 <= 120}
  - {name: speed, expr: 0.8 <= speed <= 2.5}
