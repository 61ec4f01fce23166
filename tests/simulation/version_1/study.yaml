seed: 2
design: {runs: 6, method: latin_hypercube}
priors:
  arias: {distribution: loguniform, low: 0.001, high: 1}
  t_mid: 2
  d5_95: 3
  f_main: 4
  stiffness_factor: {distribution: uniform, low: 0.8, high: 1.2}
motions: {model: kanai_tajimi}
structure: {model: shear_building, mass: 1000, stiffness: 1e5, collapse_drift_ratio: 0.02}
features: [pga]
outputs: [max_drift]
