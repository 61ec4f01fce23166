# A three-storey fibre concrete frame in OpenSees under Boore's point source, with the uncertain parameters of Yi &
# Taflanidis (2024), Table 1 and 5.5. The frame's geometry is this package's own.
# Needs `pip install 'torchseis[opensees]'`.
seed: 0
design: {method: latin_hypercube, runs: 300}

priors:
  magnitude: {distribution: gutenberg_richter, b: 0.9, low: 5.8, high: 8}
  distance: {distribution: lognormal, median: 15, cov: 0.5}
  concrete_strength_1: &strength {distribution: lognormal, median: 28e6, cov: 0.2, unit: Pa}
  concrete_strength_2: *strength
  concrete_strength_3: *strength
  concrete_strain_1: &strain {distribution: lognormal, median: 0.002, cov: 0.2}
  concrete_strain_2: *strain
  concrete_strain_3: *strain
  elastic_modulus: {distribution: lognormal, median: 200e9, cov: 0.05, unit: Pa}
  yield_stress: {distribution: lognormal, median: 550e6, cov: 0.1, unit: Pa}
  hardening: {distribution: lognormal, median: 0.01, cov: 0.2}
  damping_ratio: {distribution: lognormal, median: 0.05, cov: 0.2}

motions: {model: boore, dt: 0.01}
structure: {model: concrete_frame}
time_limit: 1800

features: [pga]
outputs: [drift_ratio_1, drift_ratio_2, drift_ratio_3, accel_1, accel_2, accel_3]
