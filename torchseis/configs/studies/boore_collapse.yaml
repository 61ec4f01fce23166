# A weak three-storey shear building with uncertain properties, which P-delta can bring down, under Boore's point
# source. The emulator sees the scenario and the structure.
seed: 0
design: {method: latin_hypercube, runs: 1000}

priors:
  magnitude: {distribution: gutenberg_richter, b: 0.9, low: 6.5, high: 8}
  distance: {distribution: lognormal, median: 15, cov: 0.5, low: 3, high: 60}
  stiffness_factor: {distribution: lognormal, median: 1, cov: 0.15}
  yield_drift_factor: {distribution: lognormal, median: 1, cov: 0.15}
  damping_ratio: {distribution: lognormal, median: 0.05, cov: 0.3}
  correlations:
    - [stiffness_factor, yield_drift_factor, -0.3]

motions: {model: boore, site: soil}
structure:
  model: shear_building
  mass: 3.0e5
  stiffness: [1.2e8, 1.0e8, 0.7e8]
  height: 3.5
  yield_drift: 0.014
  hardening: -0.02
  p_delta: true
  collapse_drift_ratio: 0.05

features: [pga, sa_0.75]
outputs: [drift_ratio_1, drift_ratio_2, drift_ratio_3, accel_3]
