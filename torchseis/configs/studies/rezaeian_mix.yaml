# The Bouc-Wen building under the motions of Rezaeian & Der Kiureghian (2010). The predictive equations draw the six
# parameters of each motion from its scenario. The emulator sees the scenario and two of those parameters; the other
# four are part of its scatter (Yi & Taflanidis 2024, 5.2).
seed: 0
# 60 points run five times each, and 700 run once.
design: {method: sobol, runs: 1000, replicated: 60, replications: 5}

priors:
  magnitude: {distribution: uniform, low: 6, high: 8}
  distance: {distribution: uniform, low: 10, high: 60}
  vs30: 760

motions: {model: rezaeian}
structure: {model: zhu_building}

inputs: [magnitude, distance, arias, f_mid]
outputs: [max_drift, max_accel]
